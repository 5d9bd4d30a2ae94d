"""An estimator that sees only some of the covariates."""

from dataclasses import dataclass

import numpy as np

from r2p_cli.arrays import Floats, Ints
from r2p_cli.estimators.archive import SUBSET_KIND, pack_all, unpack_all
from r2p_cli.estimators.base import Features, Predictor, State


@dataclass(frozen=True)
class Subset:
    model: Predictor
    columns: Ints
    kind: str = SUBSET_KIND

    def predict(self, features: Features) -> Floats:
        return self.model.predict(narrowed(features, self.columns))

    def state(self) -> State:
        return {"columns": self.columns, **pack_all([self.model])}


def narrowed(features: Features, columns: Ints) -> Features:
    own = features.select(places := columns.tolist())
    frame = None if features.frame is None else features.frame[:, places]
    return Features(np.asfortranarray(own.values), own.levels, frame)


def restore(state: State, allow_pickle: bool) -> Subset:
    return Subset(unpack_all(state, allow_pickle)[0], state["columns"])
