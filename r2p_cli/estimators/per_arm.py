"""The T-learner: a separate regression for each arm."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from r2p_cli.arrays import Floats
from r2p_cli.estimators.archive import pack_all, unpack_all
from r2p_cli.estimators.base import Features, Fit, Predictor, Sample, State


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
    models, predicted = [], np.empty((len(sample), sample.arms))
    for number in range(sample.arms):
        own, others = np.flatnonzero(sample.arm == number), np.flatnonzero(sample.arm != number)
        fitted = regress(replace(sample.take(own), arm=np.zeros(len(own), np.int8), arms=1))
        predicted[own, number] = fitted.out_of_sample[:, 0]
        if len(others):  # this arm's model never saw the other arm's outcomes
            predicted[others, number] = fitted.predictor.predict(sample.features.take(others))[:, 0]
        models.append(fitted.predictor)
    return Fit(PerArm(models), predicted)
