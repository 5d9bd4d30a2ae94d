"""A weighted sum of fitted models, with separate weights for the baseline and the effect."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from r2p_cli.arrays import Floats
from r2p_cli.estimators.archive import pack_all, unpack_all
from r2p_cli.estimators.base import Features, Predictor, State, contrast
from r2p_cli.estimators.regression import RegressionTask

GRID_STEPS = 20  # steps of 0.05 are finer than LEAST_WEIGHT, and keep the grid small
LEAST_WEIGHT = 0.08  # below this a model is not worth its prediction time


@dataclass(frozen=True)
class Blend:
    """outcome = baseline + (arm - share) * effect"""

    parts: list[Predictor]
    weights: Floats  # per part: baseline, effect
    share: float  # of rows that are treated
    arms: int
    kind: str = "blend"

    def predict(self, features: Features) -> Floats:
        baseline, effect = np.zeros((2, len(features)))
        for part, (for_baseline, for_effect) in zip(self.parts, self.weights, strict=True):
            predicted = part.predict(features)
            if for_baseline:
                baseline += for_baseline * level(predicted, self.share)
            if for_effect:
                effect += for_effect * contrast(predicted)
        return by_arm(baseline, effect, self.share, self.arms)

    def state(self) -> State:
        shape = np.array([self.share, self.arms])
        return {"weights": self.weights, "shape": shape, **pack_all(self.parts)}


def restore(state: State) -> Blend:
    share, arms = state["shape"]
    return Blend(unpack_all(state), state["weights"], float(share), int(arms))


def level(predicted: Floats, share: float) -> Floats:
    """The expected outcome if that share were treated."""
    return predicted[:, 0] + share * (predicted[:, -1] - predicted[:, 0])


def by_arm(baseline: Floats, effect: Floats, share: float, arms: int) -> Floats:
    return np.column_stack([baseline + (arm - share) * effect for arm in range(arms)])


def blend_weights(task: RegressionTask, predictions: list[Floats]) -> Floats:
    """Weights that sum to 1: the mean of all mixtures, each weighed by its out-of-sample fit.

    With clear evidence this is the best mixture. With little, it stays near an even one, where
    least squares would bet everything on noise.
    """
    steps = product(range(GRID_STEPS + 1), repeat=len(predictions) - 1)
    grid = np.array([(*s, GRID_STEPS - sum(s)) for s in steps if sum(s) <= GRID_STEPS]) / GRID_STEPS
    errors = np.array(predictions) - task.target
    losses = np.einsum("gi,ij,gj->g", grid, (errors * task.weights()) @ errors.T, grid)
    least = max(losses.min(), 1e-300)
    likelihood = np.exp(-len(task.target) / 2 * np.log(np.maximum(losses, least) / least))
    weights = likelihood @ grid / likelihood.sum()
    weights[weights < LEAST_WEIGHT] = 0
    return weights / weights.sum()
