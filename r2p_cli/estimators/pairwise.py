"""Several arms from a model of two: each is compared with the control, and they share its mean."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from r2p_cli.arrays import Floats
from r2p_cli.estimators.archive import pack_all, unpack_all
from r2p_cli.estimators.base import Features, Fit, Predictor, Sample, State, contrast, fit_among


@dataclass(frozen=True)
class Pairwise:
    models: list[Predictor]
    kind: str = "pairwise"

    def predict(self, features: Features) -> Floats:
        return _joined([model.predict(features) for model in self.models])

    def state(self) -> State:
        return pack_all(self.models)


def restore(state: State) -> Pairwise:
    return Pairwise(unpack_all(state))


def fit(fit_two_arms: Callable[[Sample], Fit], sample: Sample) -> Fit:
    pairs = map(sample.as_pair, range(1, sample.arms))
    fits = [fit_among(whole, rows, fit_two_arms) for rows, whole in pairs]
    predicted = _joined([each.out_of_sample for each in fits])
    return Fit(Pairwise([each.predictor for each in fits]), predicted)


def _joined(pairs: list[Floats]) -> Floats:
    control = np.mean([each[:, 0] for each in pairs], axis=0)
    return np.column_stack([control, *(control + contrast(each) for each in pairs)])
