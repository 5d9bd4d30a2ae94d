"""A panel's effect by the time since the treatment began, and tests of the trends before it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from r2p_cli.arrays import Floats, Ints, Mask
from r2p_cli.estimators.base import Sample, folds
from r2p_cli.estimators.dense import Dense
from r2p_cli.inference.contrasts import Quotient
from r2p_cli.inference.estimate import Estimate
from r2p_cli.inference.means import ArmMeans
from r2p_cli.inference.scores import Scores
from r2p_cli.inference.sums import Sums
from r2p_cli.kinds.designs.changes import Changes, Side, by_cell, period_effects, start_of
from r2p_cli.model.records import Interval, Lag
from r2p_cli.study.sample_size import FEWEST_ROWS, can_estimate

MOST_LAGS = 12  # on each side: a year of months, and as many as a plot can label
PENALTIES = 10.0 ** np.arange(-1, 7)  # from next to none to next to no slope at all
# The cells are the change in each arm, and then the number of treated periods in each.
PER_PERIOD = Quotient(np.array([-1.0, 1, 0, 0]), below=np.array([0, 0, 0, 1.0]))


def on_the_treated(sample: Sample) -> Sample:
    """Each unit counts by its chance of treatment, so the treated all count alike."""
    if not sample.is_weighted:
        return sample
    chance = sample.propensity[:, 1]
    return replace(sample, size=chance if sample.size is None else sample.size * chance)


class Compared(NamedTuple):
    effect: Estimate
    influence: Floats  # of each independent unit in the whole sample
    units: int  # that are treated


@dataclass(frozen=True)
class Cohorts:
    """Each row's part in each cohort: its own, or those of the treated who are like it."""

    sample: Sample
    changes: Changes
    mix: Floats

    def growth(self, values: Floats) -> Floats:
        """How the effect moves with the lag, from 0 on.

        It is measured within units. Between them, the later lags are only of those that began
        early, and a subgroup's larger effect would pass for growth.
        """
        sample, changes = self.sample, self.changes
        row, column = np.nonzero(~np.isnan(values))
        time, seen = changes.times(sample)[row, column], values[row, column]
        weights, lag = on_the_treated(sample).weights[row], time - start_of(sample)[row]
        is_control = sample.arm[row] == 0
        for cohort in self.mix.T:
            own = weights * cohort[row] * is_control
            drift = by_cell(0 * time, time, seen, own, (1, changes.periods))[0][0]
            seen = seen - drift[time] * cohort[row] * ~is_control
        if not (is_on := ~is_control & (lag >= 0)).any():
            return np.zeros(changes.periods)
        unit = np.unique(changes.unit(sample)[row[is_on]], return_inverse=True)[1]
        shape = unit.max() + 1, changes.periods
        return period_effects(*by_cell(unit, lag[is_on], seen[is_on], weights[is_on], shape))

    def compare(self, sides: list[Side], cohorts: Mask, inside: Mask) -> Compared | None:
        """The mean over these cohorts, by their rows that are seen. None if those are too few."""
        sample, is_treated = self.sample, self.sample.arm == 1
        weights, mix = on_the_treated(sample).weights, self.mix[:, cohorts] * inside[:, None]
        for side in sides:
            for arm in (is_treated, ~is_treated):
                mix = mix * ((mix * side.is_seen)[arm].sum(axis=0) > 0)
        counts = mix * sides[0].is_seen * is_treated[:, None]
        units = len(np.unique(self.changes.unit(sample)[counts.any(axis=1)]))
        rows = np.any([(mix * side.is_seen).any(axis=1) for side in sides], axis=0)
        if units < FEWEST_ROWS or not can_estimate(sample.arm, sample.cluster, rows, 2):
            return None
        change, seen = np.zeros(len(sample)), weights @ counts / weights[rows & is_treated].sum()
        for side in sides:
            for arm, sign in ((is_treated, side.sign), (~is_treated, -side.sign)):
                parts = mix * side.is_seen * arm[:, None]
                sizes = np.maximum(weights @ parts, 1e-300)
                means = weights @ (parts * side.values) / sizes
                scale = seen * weights[rows & arm].sum() / sizes
                change += side.sign * (parts * (side.values - means)) @ scale
                change += sign * counts @ means
        return Compared(*self.estimate(change, counts.sum(axis=1), rows), units)

    def estimate(self, change: Floats, periods: Floats, rows: Mask) -> tuple[Estimate, Floats]:
        sample = self.sample
        keys = np.arange(len(sample)) if sample.cluster is None else sample.cluster
        responses, nothing = np.column_stack([change, periods]), np.zeros((len(sample), 4))
        scores = Scores.of(on_the_treated(replace(sample, cluster=keys)), responses, nothing)
        means = ArmMeans.of([sums := Sums.of(scores.take(rows))])
        influence = np.zeros(keys.max() + 1)
        influence[sums.clusters] = means.groups[0].influence @ PER_PERIOD.gradient(means.value[0])
        return means.effect(0, PER_PERIOD), influence

    def event_study(self, values: Floats, inside: Mask) -> "EventStudy":
        changes, found = self.changes, {}
        for lag in range(changes.reference - MOST_LAGS, MOST_LAGS):
            cohorts = (changes.starts + lag >= 0) & (changes.starts + lag < changes.periods)
            if lag != changes.reference and cohorts.any():
                starts = changes.starts[cohorts]
                sides = changes.sides(self.sample, values, starts + lag, starts + changes.reference)
                if own := self.compare(sides, cohorts, inside):
                    found[lag] = own
        units = len(np.unique(changes.unit(self.sample)[inside & (self.sample.arm == 1)]))
        return EventStudy(found, changes.reference, units)


@dataclass(frozen=True)
class EventStudy:
    """Each lag is measured from the `reference`, in the units that are seen at both."""

    by_lag: dict[int, Compared]
    reference: int
    units: int

    def record(self, alpha: float) -> list[Lag]:
        lags = [Lag(lag, own.units, own.effect.record(alpha)) for lag, own in self.by_lag.items()]
        lags += [Lag(self.reference, self.units, Interval(0.0, 0.0, 0.0))] * bool(lags)
        return sorted(lags, key=lambda each: each.periods)

    @property
    def freedom(self) -> float:
        earlier = [own.effect.df for lag, own in self.by_lag.items() if lag < self.reference]
        return float(min(earlier, default=0.0))

    @property
    def earlier(self) -> Ints:
        """Hotelling's test needs more units than lags, so with few it takes the nearest."""
        lags = sorted((lag for lag in self.by_lag if lag < self.reference), reverse=True)
        return np.array(lags[: int(self.freedom / 2)], int)

    def p_value(self, restrictions: Floats | None = None) -> float | None:
        """Of no effect at any `earlier` lag, or in these weighted sums of them."""
        lines = np.eye(len(self.earlier)) if restrictions is None else restrictions
        if not (tests := len(lines)):
            return None
        gaps, influence = self.combined(lines)
        wald = gaps @ np.linalg.pinv(influence @ influence.T) @ gaps
        rest = self.freedom - tests + 1
        return float(fdtrc(tests, rest, max(float(wald), 0.0) / tests * rest / self.freedom))

    def combined(self, weights: Floats) -> tuple[Floats, Floats]:
        """Weighted sums of the `earlier` effects, and their influences."""
        own = [self.by_lag[lag] for lag in self.earlier]
        gaps, influences = [each.effect.value for each in own], [each.influence for each in own]
        return weights @ np.array(gaps), weights @ np.array(influences)

    def slope(self) -> tuple[Floats, Floats]:
        """Of a line through the `earlier` effects and the reference's 0, with its influence."""
        lags = np.append(self.earlier, self.reference)
        counts = np.array([*(self.by_lag[lag].units for lag in self.earlier), self.units])
        weights = counts * (lags - np.average(lags, weights=counts))
        return self.combined(weights[:-1] / (weights @ lags))


def unexplained(sample: Sample, values: Floats) -> Floats:
    """Less what a ridge regression on the untreated rows predicts, for each period."""
    if not sample.features.levels:
        return values
    from sklearn.linear_model import RidgeCV

    inputs, left = Dense.learn(sample.features).standardized(sample.features), values.copy()
    for kept, left_out in folds(sample.fold):
        own = kept[sample.arm[kept] == 0]
        ridge = RidgeCV(PENALTIES).fit(inputs[own], np.nan_to_num(values[own]))
        left[left_out] -= (ridge.predict(inputs[left_out]) - ridge.intercept_).reshape(
            len(left_out), -1
        )
    return left
