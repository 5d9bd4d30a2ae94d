"""A censored time as a pseudo-outcome, whose mean anywhere is that of the uncensored outcome.

This is the doubly robust transformation of Rubin and van der Laan (2007). It is unbiased if the
model of censoring is right, or that of survival. Each is a baseline hazard for the arm, times a
cross-fitted relative risk. With no covariates its mean is the Kaplan-Meier estimate.
"""

from dataclasses import dataclass, replace

import numpy as np

from r2p_cli.arrays import Floats, Ints, Mask
from r2p_cli.estimators.base import Features, Predictor, Sample
from r2p_cli.estimators.regression import RegressionTask
from r2p_cli.model.records import Survival
from r2p_cli.study.units import Units

MOST_TIMES = 1_500  # more are merged, which moves no time by a thousandth of the rows
RISK_STEP, MOST_STEPS = 0.15, 16  # relative risks are rounded, so that rows share their curves
LEAST_UNCENSORED = 0.03  # bounds the weights
FEWEST_EVENTS = 30  # for a relative risk to be worth a model


@dataclass(frozen=True)
class Hazard:
    baseline: Floats  # (arms, times)
    model: Predictor | None = None


@dataclass(frozen=True)
class Censoring:
    survival: Survival
    times: Floats  # the last is the horizon
    of_event: Hazard
    of_censoring: Hazard

    def __call__(self, units: Units, features: Features, risks: Ints | None = None) -> Floats:
        """`risks` are out-of-sample steps of relative risk, for rows that the models trained on."""
        if risks is None:
            hazards = self.of_event, self.of_censoring
            risks = np.array([_predicted_steps(h.model, features, units.arm) for h in hazards])
        span = 2 * MOST_STEPS + 1
        keys = (units.arm.astype(int) * span + risks[0] + MOST_STEPS) * span + risks[1] + MOST_STEPS
        _, first, kind = np.unique(keys, return_index=True, return_inverse=True)
        at, died, censored = _places(units, self.times)
        if_seen, if_censored = self._tables(units.arm[first], risks[:, first])
        seen = (
            np.minimum(units.values, self.survival.horizon)
            if self.survival.measure == "rmst"
            else died
        )
        weight, correction = (table[kind, at] for table in if_seen)
        return np.where(censored, if_censored[kind, at], seen * weight - correction)

    def _tables(self, arm: Ints, risks: Ints) -> tuple[tuple[Floats, Floats], Floats]:
        """By kind of row and time: the weight and correction if seen, and the value if censored."""
        event, leaving = (
            1 - (1 - hazard.baseline[arm]) ** np.exp(RISK_STEP * steps)[:, None]
            for hazard, steps in zip((self.of_event, self.of_censoring), risks, strict=True)
        )
        weight = 1 / np.maximum(np.cumprod(1 - leaving, axis=1), LEAST_UNCENSORED)
        before = np.column_stack([np.ones(len(arm)), weight[:, :-1]])
        expected = self._expected(event)
        terms = expected * (weight - before)
        correction = terms.cumsum(axis=1)
        return (before, correction - terms), expected * weight - correction

    def _expected(self, hazard: Floats) -> Floats:
        """The mean outcome of those who are still free of the event after each time."""
        is_time = self.survival.measure == "rmst"
        expected = np.full(hazard.shape, self.survival.horizon * is_time)
        for at in range(len(self.times) - 2, -1, -1):
            value = self.times[at + 1] if is_time else 1.0
            expected[:, at] = expected[:, at + 1] + hazard[:, at + 1] * (
                value - expected[:, at + 1]
            )
        return expected


def kaplan_meier(units: Units, arms: int, survival: Survival) -> Censoring:
    before = np.unique(units.values[units.values < survival.horizon])
    if len(before) > MOST_TIMES:
        before = before[np.linspace(0, len(before) - 1, MOST_TIMES).astype(int)]
    times, even = np.append(before, survival.horizon), np.zeros(len(units), int)
    return Censoring(
        survival, times, *(Hazard(_baseline(units, arms, times, even, c)) for c in (False, True))
    )


def adjust_for_covariates(
    plain: Censoring, units: Units, sample: Sample
) -> tuple[Censoring, Floats]:
    """With the sample's pseudo-outcomes, from out-of-sample relative risks."""
    from r2p_cli.estimators.trees import cross_fit_hazard

    at, *ended = _places(units, plain.times)
    hazards, risks = [plain.of_event, plain.of_censoring], np.zeros((2, len(units)), int)
    if not sample.features.levels or not ended[1].any():
        return plain, sample.outcome
    with_arm = replace(sample, features=_with_arm(sample.features, sample.arm))
    for which, events in enumerate(ended):
        if events.sum() >= FEWEST_EVENTS:
            exposure = hazards[which].baseline.cumsum(axis=1)[units.arm, at] + 1e-3
            fitted = cross_fit_hazard(task := RegressionTask(with_arm, events / exposure, exposure))
            risks[which] = _steps(fitted.out_of_sample)
            baseline = _baseline(units, sample.arms, plain.times, risks[which], bool(which))
            hazards[which] = Hazard(baseline, fitted.refit(task.target))
    model = Censoring(plain.survival, plain.times, *hazards)
    return model, model(units, sample.features, risks)


def _places(units: Units, times: Floats) -> tuple[Ints, Mask, Mask]:
    """Each row's place among the times, and whether it had the event or was censored by then."""
    event = units.other(0) == 1
    at = np.minimum(np.searchsorted(times, units.values), len(times) - 1)
    return at, event & (units.values <= times[-1]), ~event & (units.values < times[-1])


def _baseline(units: Units, arms: int, times: Floats, steps: Ints, of_censoring: bool) -> Floats:
    """Breslow's hazard. At a tie, events come before censoring."""
    at, died, censored = _places(units, times)
    weight = np.ones(len(units)) if units.size is None else units.size
    cells, risk = units.arm.astype(int) * len(times) + at, weight * np.exp(RISK_STEP * steps)

    def by_cell(values: Floats) -> Floats:
        return np.bincount(cells, values, arms * len(times)).reshape(arms, -1) + 0.0

    at_risk = by_cell(risk)[:, ::-1].cumsum(axis=1)[:, ::-1] - of_censoring * by_cell(risk * died)
    return np.clip(
        by_cell(weight * (censored if of_censoring else died)) / np.maximum(at_risk, 1e-300), 0, 1
    )


def _with_arm(features: Features, arm: Ints) -> Features:
    return Features(np.column_stack([features.values, arm]), (*features.levels, 0))


def _predicted_steps(model: Predictor | None, features: Features, arm: Ints) -> Ints:
    if model is None or not len(arm):
        return np.zeros(len(arm), int)
    return _steps(model.predict(_with_arm(features, arm))[:, 0])


def _steps(risk: Floats) -> Ints:
    return np.clip(np.round(np.log(risk) / RISK_STEP), -MOST_STEPS, MOST_STEPS).astype(int)
