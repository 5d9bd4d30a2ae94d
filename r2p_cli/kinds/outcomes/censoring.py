"""A censored time as a pseudo-outcome, whose mean anywhere is that of the uncensored outcome.

This is the doubly robust transformation of Rubin and van der Laan (2007). It is unbiased if the
model of censoring is right, or that of survival. Each is a baseline hazard for the arm, times a
cross-fitted relative risk. With no covariates its mean is the Kaplan-Meier estimate or, with
competing events, the Aalen-Johansen estimate. An "arm" here is a unit's stratum.

With delayed entry, a row counts only from its entry, and is weighted by the chance that one like it
is at risk. That chance depends on survival too, so the model's error is undone only to first order.
"""

from dataclasses import dataclass, replace

import numpy as np

from r2p_cli.arrays import Floats, Ints, Mask
from r2p_cli.axes.units import Units
from r2p_cli.estimators.base import Features, Predictor, Sample
from r2p_cli.estimators.regression import RegressionTask
from r2p_cli.inference.within_blocks import LARGE_BLOCK
from r2p_cli.model.records import Survival

EVENT, COMPETING, CENSORING = range(3)  # the ways to end

MOST_TIMES = 1_500  # more are merged, which moves no time by a thousandth of the rows
RISK_STEP, MOST_STEPS = 0.15, 16  # relative risks are rounded, so that rows share their curves
LEAST_UNCENSORED = 0.03  # bounds the weights
LEAST_SURVIVING = 1e-3  # likewise, for one who enters when nearly all have had the event
FEWEST_EVENTS = 30  # for a relative risk to be worth a model
MOST_BLOCKS = 100  # that the models of censoring tell apart; smaller ones would add mostly noise


@dataclass(frozen=True)
class Hazard:
    baseline: Floats  # (arms, times)
    model: Predictor | None = None


@dataclass(frozen=True)
class _Rows:
    """Places among the times. A row is at risk from `since` to `at`."""

    since: Ints
    at: Ints
    ended: list[Mask]  # in each way, by the horizon
    arm: Ints
    weight: Floats

    @classmethod
    def of(cls, units: Units, times: Floats) -> "_Rows":
        at = np.minimum(np.searchsorted(times, units.values), len(times) - 1)
        since = np.searchsorted(times, entry := units.entry, "right")
        since = np.where(entry < units.values, since, at + 1)
        event, competed = units.event, units.competed
        ended = [each & (units.values <= times[-1]) for each in (event, competed)]
        ended.append(~(event | competed) & (units.values < times[-1]) & (since <= at))
        weight = np.ones(len(units)) if units.size is None else units.size
        return cls(since, at, ended, units.stratum.astype(int), weight)

    def by_time(self, places: Ints, values: Floats, shape: tuple[int, int]) -> Floats:
        """Sums as (arms, times), without those past the last."""
        arms, width = shape[0], shape[1] + 1
        sums = np.bincount(self.arm * width + places, values, arms * width)
        return sums.reshape(arms, -1)[:, :-1] + 0.0

    def at_risk(self, values: Floats, shape: tuple[int, int]) -> Floats:
        staying = self.by_time(self.at, values, shape)[:, ::-1].cumsum(axis=1)[:, ::-1]
        late = self.by_time(np.maximum(self.since - 1, 0), values * (self.since > 0), shape)
        return staying - late[:, ::-1].cumsum(axis=1)[:, ::-1]


@dataclass(frozen=True)
class Censoring:
    survival: Survival
    times: Floats  # the last is the horizon
    hazards: list[Hazard]  # of each way to end
    # With delayed entry, as (arms, times): when all would enter, and a weight for those at risk.
    entering: tuple[Floats, Floats] | None = None
    blocks: Ints | None = None  # the keys of those that the models tell apart, in order

    def __call__(self, units: Units, features: Features, risks: Ints | None = None) -> Floats:
        """`risks` are out-of-sample steps of relative risk, for rows that the models trained on."""
        if risks is None:
            is_modelled = any(each.model for each in self.hazards)
            inputs = _with_design(features, units, self.blocks) if is_modelled else features
            risks = np.array([_predicted_steps(h.model, inputs, len(units)) for h in self.hazards])
        rows, (first, kind) = _Rows.of(units, self.times), _alike(units.stratum, risks)
        event, competing, leaving = self._rates(units.stratum[first], risks[:, first])
        before, after = self._weights(units.stratum[first], event + competing, leaving)
        expected = self._expected(event, competing)
        start, expected = expected[:, :1], expected[:, 1:]
        terms = expected * (after - before)
        correction = terms.cumsum(axis=1)
        if_censored, at = expected * after - correction, rows.at
        seen = self._outcome(np.minimum(units.values, self.survival.horizon), rows.ended[EVENT])
        if_seen = seen * before[kind, at] - (correction - terms)[kind, at]
        pseudo = np.where(rows.ended[CENSORING], if_censored[kind, at], if_seen)
        if self.entering is None:
            return pseudo
        on_entry = np.hstack([start * before[:, :1], if_censored])[kind, rows.since]
        return start[kind, 0] + np.where(rows.since <= at, pseudo - on_entry, 0)

    def with_entry(self, units: Units, risks: Ints) -> "Censoring":
        """Those who entered late stand for others who did not live to."""
        if not self.survival.entry:
            return self
        rows, (first, kind) = _Rows.of(units, self.times), _alike(units.stratum, risks)
        event, competing, _ = self._rates(arm := units.stratum[first], risks[:, first])
        alive, shape = _alive(event + competing), (len(self.hazards[0].baseline), len(self.times))
        since = np.minimum(rows.since, shape[1] - 1)
        entries = rows.by_time(since, rows.weight / alive[kind, since], shape)
        counts = np.bincount(kind, rows.weight) / (alive * entries[arm]).sum(axis=1)
        expected = np.eye(shape[0])[arm].T @ (counts[:, None] * alive)
        at_risk = rows.at_risk(rows.weight, shape)
        is_empty = at_risk < rows.weight.min() / 2
        return replace(self, entering=(entries, expected / np.where(is_empty, np.inf, at_risk)))

    def _rates(self, arm: Ints, risks: Ints) -> list[Floats]:
        """Each way's hazard, by kind of row and time."""
        event, competing, leaving = (
            1 - (1 - hazard.baseline[arm]) ** np.exp(RISK_STEP * steps)[:, None]
            for hazard, steps in zip(self.hazards, risks, strict=True)
        )
        both = np.maximum(event + competing, 1)
        return [event / both, competing / both, leaving]

    def _weights(self, arm: Ints, ending: Floats, leaving: Floats) -> tuple[Floats, Floats]:
        """Of one who is at risk at each time, and at the next."""
        if self.entering is None:
            after = 1 / np.maximum(np.cumprod(1 - leaving, axis=1), LEAST_UNCENSORED)
            return np.column_stack([np.ones(len(arm)), after[:, :-1]]), after
        entries, weights = (each[arm] for each in self.entering)
        before = (_alive(ending) * entries).sum(axis=1, keepdims=True) * weights
        return before, np.column_stack([before[:, 1:], before[:, -1]])

    def _outcome(self, time: Floats | float, had_event: Mask | bool) -> Floats:
        if self.survival.measure == "risk":
            return np.asarray(had_event)
        lost = (self.survival.horizon - time) * had_event
        return np.asarray(lost if self.survival.competing else time)

    def _expected(self, event: Floats, competing: Floats) -> Floats:
        """The mean outcome at the start, and of those who are still at risk after each time."""
        last = self._outcome(self.survival.horizon, False) + 0.0
        expected = np.full((len(event), len(self.times) + 1), last)
        for at in reversed(range(len(self.times))):
            value, after = self._outcome(self.times[at], True), expected[:, at + 1]
            expected[:, at] = after + event[:, at] * (value - after) - competing[:, at] * after
        return expected


def kaplan_meier(units: Units, survival: Survival) -> Censoring:
    before = np.unique(units.values[units.values < survival.horizon])
    if len(before) > MOST_TIMES:
        before = before[np.linspace(0, len(before) - 1, MOST_TIMES).astype(int)]
    times, even = np.append(before, survival.horizon), np.zeros((3, len(units)), int)
    rows, shape = _Rows.of(units, times), (int(units.stratum.max()) + 1, len(times))
    hazards = [Hazard(_baseline(rows, shape, steps, way)) for way, steps in enumerate(even)]
    return Censoring(survival, times, hazards).with_entry(units, even)


def adjust_for_covariates(
    plain: Censoring, units: Units, sample: Sample
) -> tuple[Censoring, Floats]:
    """With the sample's pseudo-outcomes, from out-of-sample relative risks."""
    from r2p_cli.estimators.trees import cross_fit_hazard

    rows, has_entry = _Rows.of(units, plain.times), bool(plain.survival.entry)
    hazards, risks = list(plain.hazards), np.zeros((3, len(units)), int)
    blocks = _largest_blocks(units)
    has_inputs = bool(sample.features.levels) or blocks is not None or units.others is not None
    if not has_inputs or not (has_entry or rows.ended[CENSORING].any()):
        return plain, sample.outcome
    with_arm = replace(sample, features=_with_design(sample.features, units, blocks))
    for way, events in enumerate(rows.ended[:CENSORING] if has_entry else rows.ended):
        if events.sum() >= FEWEST_EVENTS:
            baseline = hazards[way].baseline
            total = np.pad(baseline.cumsum(axis=1), ((0, 0), (1, 0)))
            exposure = total[rows.arm, rows.at + 1] - total[rows.arm, rows.since] + 1e-3
            fitted = cross_fit_hazard(task := RegressionTask(with_arm, events / exposure, exposure))
            risks[way] = _steps(fitted.out_of_sample)
            baseline = _baseline(rows, baseline.shape, risks[way], way)
            hazards[way] = Hazard(baseline, fitted.refit(task.target))
    model = replace(plain, hazards=hazards, blocks=blocks).with_entry(units, risks)
    return model, model(units, sample.features, risks)


def _baseline(rows: _Rows, shape: tuple[int, int], steps: Ints, way: int) -> Floats:
    """Breslow's hazard. At a tie, events come before censoring."""
    risk = rows.weight * np.exp(RISK_STEP * steps)
    at_risk = rows.at_risk(risk, shape)
    if way == CENSORING:
        at_risk -= rows.by_time(rows.at, risk * (rows.ended[EVENT] | rows.ended[COMPETING]), shape)
    ended = rows.by_time(rows.at, rows.weight * rows.ended[way], shape)
    return np.clip(ended / np.maximum(at_risk, 1e-300), 0, 1)


def _alive(ending: Floats) -> Floats:
    """Just before each time."""
    after = np.maximum(np.cumprod(1 - ending, axis=1), LEAST_SURVIVING)
    return np.column_stack([np.ones(len(after)), after[:, :-1]])


def _alike(arm: Ints, risks: Ints) -> tuple[Ints, Ints]:
    """The first row of each kind that shares its curves, and each row's kind."""
    keys = arm.astype(int)
    for steps in risks:
        keys = keys * (2 * MOST_STEPS + 1) + steps + MOST_STEPS
    return np.unique(keys, return_index=True, return_inverse=True)[1:]


def _largest_blocks(units: Units) -> Ints | None:
    """Sites differ in their follow-up as well as in their risks."""
    if units.blocking is None:
        return None
    large = units.blocking["block"][units.blocking["draws"] >= LARGE_BLOCK]
    keys, rows = np.unique(large, return_counts=True)
    return np.sort(keys[np.argsort(-rows, kind="stable")[:MOST_BLOCKS]]) if len(keys) else None


def _with_design(features: Features, units: Units, blocks: Ints | None) -> Features:
    values, levels = [features.values, units.stratum], (*features.levels, 0)
    if units.others is not None:  # a dose, of which the stratum tells only the half
        values, levels = [*values, units.others], (*levels, *[0] * units.others.shape[1])
    if blocks is None or units.blocking is None:
        return Features(np.column_stack(values), levels)
    own = units.blocking["block"]
    code = np.where(np.isin(own, blocks), np.searchsorted(blocks, own), len(blocks))
    return Features(np.column_stack([*values, code]), (*levels, len(blocks) + 1))


def _predicted_steps(model: Predictor | None, features: Features, rows: int) -> Ints:
    if model is None or not rows:
        return np.zeros(rows, int)
    return _steps(model.predict(features)[:, 0])


def _steps(risk: Floats) -> Ints:
    return np.clip(np.round(np.log(risk) / RISK_STEP), -MOST_STEPS, MOST_STEPS).astype(int)
