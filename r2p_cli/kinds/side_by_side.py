"""The models of several responses, as one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from r2p_cli.arrays import Floats, Mask
from r2p_cli.estimators.base import Features, Fit, Predictor, Sample, State
from r2p_cli.estimators.pairwise import on_every_row
from r2p_cli.kinds.base import Learner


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


def regression(sample: Sample, target: Floats, fit: Learner, among: Mask | None = None) -> Fit:
    """Of a target on the covariates, whatever the arm. It is learnt `among` some rows, or all."""
    rows = np.arange(len(sample)) if among is None else np.flatnonzero(among)
    arm, chance = np.zeros_like(sample.arm), np.ones((len(sample), 1))
    own = replace(sample, outcome=target, arm=arm, arms=1, propensity=chance)
    fitted = fit(own if among is None else own.take(rows))
    every = on_every_row(sample, rows, fitted.out_of_sample, fitted.predictor.predict)
    return replace(fitted, out_of_sample=every)
