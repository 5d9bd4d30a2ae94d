"""Difference in differences: the effect on the treated, from each unit's change.

A cohort is the units that start together. Each treated period is set against the cohort's last
untreated one, and against the same change in the untreated units, by the doubly robust score of
Sant'Anna and Zhao (2020). The effect is the mean over all treated periods of all treated units
(Callaway and Sant'Anna 2021). A subgroup's is what it would be with the lags of all the treated.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl
from msgspec import UNSET, structs

from r2p_cli.arrays import Floats, Mask
from r2p_cli.axes.kind import (
    OF_SEVERAL_RESPONSES,
    Arms,
    Design,
    Fitted,
    Learner,
    Specification,
    Supports,
)
from r2p_cli.axes.tallies import Fault
from r2p_cli.axes.units import Response, Units
from r2p_cli.errors import InputError
from r2p_cli.estimators import constant
from r2p_cli.estimators.base import Fit, Sample
from r2p_cli.estimators.per_arm import regression, side_by_side
from r2p_cli.findings import Finding
from r2p_cli.inference.contrasts import IDENTITY, Contrast, Link, Quotient
from r2p_cli.inference.estimate import Estimate
from r2p_cli.inference.means import ArmMeans
from r2p_cli.inference.scores import Scores
from r2p_cli.kinds.designs import panel_checks
from r2p_cli.kinds.designs.changes import (
    Changes,
    Observed,
    WithinPlaces,
    WithinUnits,
    sizes_of,
    start_of,
)
from r2p_cli.kinds.designs.event_study import Cohorts, on_the_treated, unexplained
from r2p_cli.kinds.designs.panel_table import TREATED, UNTREATED, Trajectories, join_periods
from r2p_cli.model.records import Effect, Panel, Treatment
from r2p_cli.model.variables import Trends
from r2p_cli.roles import Roles
from r2p_cli.study import labels
from r2p_cli.study.outcomes import LARGEST
from r2p_cli.study.passes.tally import count_values, numbers
from r2p_cli.tables.options import ColumnKinds
from r2p_cli.tables.table import Table

FEWEST_TO_MODEL = 30  # units of a cohort, for its share to be worth a model
# The cells are, in each arm: the change, the treated periods, and the part owed to a row's lags.
AT_COMMON_LAGS = Quotient(np.array([-1.0, 1, 0, 0, 0, 0]), below=np.eye(6)[3])
AT_OWN_LAGS = Quotient(np.array([-1.0, 1, 0, 0, 0, 1]), below=np.eye(6)[3])


class _Predicted(NamedTuple):
    """How a row with these covariates departs from the mean, without the treatment."""

    change: Floats  # by cohort
    share: Floats  # of each cohort among the treated
    slope: Floats  # one column, as is the next
    level: Floats

    @classmethod
    def of(cls, predicted: Floats) -> "_Predicted":
        cohorts = predicted.shape[1] // 2 - 1
        return cls(*np.split(predicted, [cohorts, 2 * cohorts, 2 * cohorts + 1], axis=1))


class DifferenceInDifferences(Design):
    """It learns from one outcome's rows, so each outcome gets a copy."""

    flag = "--design did"
    changes: Changes  # once `response` has seen the rows

    def __init__(self) -> None:
        self.long: Trajectories | None = None  # a long table is never streamed, so it may be held

    def supports(self, outcome: Supports) -> Supports:
        return OF_SEVERAL_RESPONSES

    def reshape(
        self, table: Table, roles: Roles, kinds: ColumnKinds, said: Specification,
        others: Sequence[str],
    ) -> Table:  # fmt: skip
        if not bool(roles.unit) == bool(roles.time) != bool(roles.baseline):
            raise InputError(
                "--design did needs --unit and --time, for a row in each period, or else "
                "--baseline, the outcome before the treatment, for one row a unit."
            )
        if roles.baseline:
            return table
        table, self.long = join_periods(table, roles, kinds, said, [roles.outcome, *others])
        return table

    def arms(
        self, table: Table, roles: Roles, kinds: ColumnKinds, said: Specification,
        saved: Treatment | None,
    ) -> Arms:  # fmt: skip
        name = str(roles.treatment)
        if self.long:
            record = Treatment(name, TREATED, UNTREATED, panel=self.long.record)
            cluster = roles.unit if self.long.record.cross_sections else None
            return Arms(lambda batch: batch[name], record, cluster)
        seen = labels.keyed(count_values(table, {name: kinds[name]})[name])
        control, treated, *more = labels.choose_arms(name, seen, said.treated, said.control)
        if more:
            raise InputError("--design did compares two arms. Pick the other with --treated.")
        record = Treatment(name, seen[treated], seen[control], panel=Panel(roles.baseline))
        return Arms(lambda batch: batch[name], record)

    def faults(self, batch: pl.DataFrame, roles: Roles) -> Iterator[Fault]:
        if name := roles.baseline:
            is_wild = np.abs(numbers(batch, name)) > LARGEST
            yield Fault(is_wild, name, "--baseline needs finite numbers")

    def read(self, units: Units, batch: pl.DataFrame, roles: Roles, arms: Treatment) -> Units:
        if self.long:
            return replace(units, others=self.long.values[roles.outcome][units.row])
        before = numbers(batch, roles.baseline)
        return replace(units, others=np.column_stack([2 - units.arm, before, units.values]))

    def response(self, of_outcome: Response, units: Units) -> Response:
        """For the checks: a unit's mean change, or a person's outcome within the place."""
        record = self.long.record if self.long else Panel()
        periods, early = record.periods, record.anticipation or 0
        if self.long and record.cross_sections:
            self.changes = WithinPlaces(units, periods, early, self.long.units)
            return lambda units, features: self.changes.residuals(units)[:, 0]
        self.changes = changes = WithinUnits(units, periods, early)

        def change(units: Units, features: object) -> Floats:
            own = changes.change(units, changes.residuals(units)) / self._lengths(units)
            own += changes.drift @ changes.standard / changes.lengths
            mix = self._mix(units, np.zeros_like(own)) * changes.lengths
            return (mix * own).sum(axis=1) / mix.sum(axis=1)

        return change

    def learn(self, sample: Sample, fit: Learner) -> Fit:
        """Each is a departure, so that with no model the drift that all share still cancels."""
        changes, is_treated = self.changes, sample.arm == 1
        level = slope = nothing = regression(sample, np.zeros(len(sample)), constant.fit)
        values = changes.residuals(sample)
        if isinstance(changes, WithinPlaces):
            is_before = changes.times(sample)[:, 0] - start_of(sample) <= changes.reference
            level = regression(sample, values[:, 0], fit, ~is_treated | is_before)
            values = values - level.out_of_sample
        if not changes.is_even or self._lags_differ:
            slope = regression(sample, changes.slopes(sample, values), fit, ~is_treated)
        targets = self._change(sample, slope.out_of_sample, level.out_of_sample)
        fits = [regression(sample, own, fit, ~is_treated) for own in targets.T]
        for inside, share in zip(changes.cohorts(sample).T, changes.shares, strict=True):
            units = (np.unique(changes.unit(sample)[is_treated & own]) for own in (inside, ~inside))
            has_enough = min(map(len, units)) >= FEWEST_TO_MODEL
            fits.append(
                regression(sample, inside - share, fit, is_treated) if has_enough else nothing
            )
        return side_by_side([*fits, slope, level])

    def scores(self, sample: Sample, predicted: Floats) -> Scores:
        changes, own = self.changes, _Predicted.of(predicted)
        change, periods = self._effects(sample, own)
        # Under both arms, so that the effect is all in the residuals. The test ranks rows by it,
        # so it must follow the covariates alone, and not a unit's own cohort.
        expected = (changes.drift @ changes.standard + own.change) @ changes.shares
        growth = self._growth(sample, own)
        responses = np.column_stack([expected + change - growth, periods, growth])
        return Scores.of(on_the_treated(sample), responses, np.outer(expected, [1, 1, 0, 0, 0, 0]))

    def contrasts(self, arms: int, link: Link = IDENTITY) -> list[Contrast]:
        return [AT_COMMON_LAGS]

    def complete(
        self, span: float, effect: Effect, means: ArmMeans, group: int, alpha: float
    ) -> None:
        """The mix of lags is a sample's too. That cancels between subgroups, but not in one."""
        if (variance := means.effect(group, AT_OWN_LAGS).variance) > effect.std_error**2:
            wider = Estimate(effect.estimate, variance, effect.degrees_of_freedom)
            effect.std_error, (effect.low, effect.high) = wider.std_error, wider.interval(alpha)

    def conclude(self, fitted: Fitted) -> Iterator[Finding]:
        if not self.long:
            return
        sample, own = fitted.sample, _Predicted.of(fitted.predicted)
        cohorts = Cohorts(sample, self.changes, self._mix(sample, own.share))
        values = unexplained(sample, self._values(sample, own.slope, own.level))
        leaves = [fitted.leaf == at for at in range(fitted.leaf.max() + 1)]
        whole = cohorts.event_study(values, np.ones(len(sample), bool))
        parts = [cohorts.event_study(values, each) for each in leaves if len(leaves) > 1]
        fitted.treatment.panel = structs.replace(
            self.long.record,
            lags=whole.record(fitted.alpha),
            trends_p_value=whole.p_value(),
            subgroups=[Trends(each.record(fitted.alpha), each.p_value()) for each in parts]
            or UNSET,
        )
        yield from (in_all := list(panel_checks.diverging_trends(whole)))
        if np.isnan(values).any():
            yield from panel_checks.uneven_gaps(cohorts, values)
        if parts:
            (change, periods), growth = self._effects(sample, own), self._growth(sample, own)
            effects = [cohorts.estimate(change - growth, periods, each)[0] for each in leaves]
            if not any(each.grave for each in in_all):
                yield from panel_checks.subgroup_trends(parts, effects)
            shifts = np.array([_per_period(sample, growth, periods, each) for each in leaves])
            yield from panel_checks.different_starts(sample, fitted.leaf, effects, shifts)

    @property
    def _lags_differ(self) -> bool:
        """Whether some treated rows can be seen later after their start than others."""
        changes = self.changes
        is_alike = changes.is_even and len(changes.starts) == 1
        return not is_alike and changes.starts[0] < changes.periods - 1

    def _effects(self, sample: Sample, own: _Predicted) -> tuple[Floats, Floats]:
        """Each row's change beyond what was predicted, and the treated periods that it sums."""
        mix, lengths = self._mix(sample, own.share), self._lengths(sample)
        expected = own.change * lengths / self.changes.lengths
        left = self._change(sample, own.slope, own.level) - expected
        return (mix * left).sum(axis=1), (mix * lengths).sum(axis=1)

    def _growth(self, sample: Sample, own: _Predicted) -> Floats:
        """What a treated row owes to its lags, beside those of all. It sums to nothing."""
        changes, is_treated = self.changes, sample.arm == 1
        if not (self._lags_differ and is_treated.any()):
            return np.zeros(len(sample))
        cohorts = Cohorts(sample, changes, self._mix(sample, own.share))
        by_lag = cohorts.growth(self._values(sample, own.slope, own.level))
        lags = changes.times(sample) - start_of(sample)[:, None]
        growth = changes.change(sample, by_lag[np.maximum(lags, 0)] * (lags >= 0))[:, 0]
        periods = changes.treated_periods(sample)
        return is_treated * (growth - periods * _per_period(sample, growth, periods, is_treated))

    def _change(self, sample: Sample, slope: Floats, level: Floats) -> Floats:
        """As if each row were seen when its cohort is: over a gap, a trend adds up to more."""
        changes = self.changes
        spans = np.arange(changes.periods) @ changes.standard / changes.lengths
        detrended = changes.change(sample, self._values(sample, slope, level))
        return detrended + slope * spans * self._lengths(sample)

    def _values(self, sample: Sample, slope: Floats, level: Floats) -> Floats:
        times = self.changes.times(sample) - (self.changes.periods - 1) / 2
        return self.changes.residuals(sample) - level - slope * times

    def _lengths(self, rows: Observed) -> Floats:
        """The treated periods in each row's change, as (rows, cohorts)."""
        own = self.changes.treated_periods(rows)[:, None]
        return np.where(rows.arm[:, None] == 1, own, self.changes.lengths)

    def _mix(self, rows: Observed, departures: Floats) -> Floats:
        """A treated unit's own cohort. For another, the cohorts of the treated who are like it."""
        shares = np.maximum(self.changes.shares + departures, 1e-9)
        shares /= shares.sum(axis=1, keepdims=True)
        return np.where(rows.arm[:, None] == 1, self.changes.cohorts(rows), shares)


def _per_period(sample: Sample, totals: Floats, periods: Floats, rows: Mask) -> float:
    """Among the treated of these rows."""
    sizes = sizes_of(sample) * rows * sample.arm
    return float(sizes @ totals / max(sizes @ periods, 1e-300))
