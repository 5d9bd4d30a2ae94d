"""The models of several responses, as one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from r2p_cli.arrays import Floats
from r2p_cli.estimators.base import Features, Fit, Predictor, State


@dataclass(frozen=True)
class SideBySide:
    models: list[Predictor]
    kind: str = "side_by_side"

    def predict(self, features: Features) -> Floats:
        return np.hstack([model.predict(features) for model in self.models])

    def state(self) -> State:
        raise TypeError("These models are fitted afresh on any rows, and never saved.")


def side_by_side(fits: Sequence[Fit]) -> Fit:
    predicted = np.hstack([each.out_of_sample for each in fits])
    return Fit(SideBySide([each.predictor for each in fits]), predicted, fits[0].parts)
