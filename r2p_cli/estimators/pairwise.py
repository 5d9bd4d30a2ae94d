"""Several arms from a model of two: each is compared with the control, and they share its mean."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from r2p_cli.arrays import Floats, Ints
from r2p_cli.estimators.archive import pack_all, unpack_all
from r2p_cli.estimators.base import Features, Fit, Predictor, Sample, State, contrast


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
    fits, predictions = [], []
    for rows, pair in sample.pairs():
        fits.append(fitted := fit_two_arms(pair))
        predictions.append(
            on_every_row(sample, rows, fitted.out_of_sample, fitted.predictor.predict)
        )
    return Fit(Pairwise([each.predictor for each in fits]), _joined(predictions))


def on_every_row(
    sample: Sample, rows: Ints, out_of_sample: Floats, predict: Callable[[Features], Floats]
) -> Floats:
    """A pair's model never saw the other arms' rows, so its predictions of them are honest too."""
    if len(rows) == len(sample):
        return out_of_sample
    predicted = predict(sample.features)
    predicted[rows] = out_of_sample
    return predicted


def _joined(pairs: list[Floats]) -> Floats:
    control = np.mean([each[:, 0] for each in pairs], axis=0)
    return np.column_stack([control, *(control + contrast(each) for each in pairs)])
