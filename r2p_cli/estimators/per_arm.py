"""Separate regressions side by side: one for each arm (the T-learner), or for each response."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from r2p_cli.arrays import Floats, Mask
from r2p_cli.estimators.archive import pack_all, unpack_all
from r2p_cli.estimators.base import Features, Fit, Predictor, Sample, State, fit_among


@dataclass(frozen=True)
class PerArm:
    models: list[Predictor]
    kind: str = "per_arm"

    def predict(self, features: Features) -> Floats:
        return np.hstack([model.predict(features) for model in self.models])

    def state(self) -> State:
        return pack_all(self.models)


def restore(state: State) -> PerArm:
    return PerArm(unpack_all(state))


def fit(regress: Callable[[Sample], Fit], sample: Sample) -> Fit:
    each_arm = (sample.arm == number for number in range(sample.arms))
    return side_by_side([regression(sample, sample.outcome, regress, own) for own in each_arm])


def regression(
    sample: Sample, target: Floats, fit: Callable[[Sample], Fit], among: Mask | None = None
) -> Fit:
    """Of a target on the covariates, whatever the arm. It is learnt `among` some rows, or all."""
    arm, chance = np.zeros_like(sample.arm), np.ones((len(sample), 1))
    own = replace(sample, outcome=target, arm=arm, arms=1, propensity=chance)
    return fit(own) if among is None else fit_among(own, np.flatnonzero(among), fit)


def side_by_side(fits: Sequence[Fit]) -> Fit:
    outside = [each.outside for each in fits if each.outside is not None]
    return Fit(
        PerArm([each.predictor for each in fits]),
        np.hstack([each.out_of_sample for each in fits]),
        fits[0].parts,
        np.hstack(outside) if len(outside) == len(fits) else None,
    )
