"""Each arm's mean for every row: for a table with no covariates, and for a ratio of sums."""

from dataclasses import dataclass

import numpy as np

from r2p_cli.arrays import Floats
from r2p_cli.estimators.base import Features, Fit, Sample, State


@dataclass(frozen=True)
class Constant:
    means: Floats
    kind: str = "constant"

    def predict(self, features: Features) -> Floats:
        return np.tile(self.means, (len(features), 1))

    def state(self) -> State:
        return {"means": self.means}


def restore(state: State) -> Constant:
    return Constant(state["means"])


def fit(sample: Sample) -> Fit:
    model = Constant(np.bincount(sample.arm, sample.outcome) / np.bincount(sample.arm))
    return Fit(model, model.predict(sample.features))
