"""A weighted sum of fitted models, with separate weights for the baseline and the effect."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations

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


def blend_weights(
    task: RegressionTask, predictions: list[Floats], prior: Sequence[float] = ()
) -> Floats:
    """Weights that sum to 1: the mean of all mixtures, each weighed by its out-of-sample fit.

    With clear evidence this is the best mixture. With little, it stays near an even one, where
    least squares would bet everything on noise. `prior` is a Dirichlet's, to tilt that one.
    """
    grid = _mixtures(len(predictions))
    errors = np.array(predictions) - task.target
    losses = np.einsum("gi,ij,gj->g", grid, (errors * task.weights()) @ errors.T, grid)
    least = max(losses.min(), 1e-300)
    likelihood = np.exp(-len(task.target) / 2 * np.log(np.maximum(losses, least) / least))
    if prior:  # a weight of 0 stands for the first part of a step
        likelihood *= np.prod((grid + 0.3 / GRID_STEPS) ** (np.array(prior) - 1), axis=1)
    weights = likelihood @ grid / likelihood.sum()
    weights[weights < LEAST_WEIGHT] = 0
    return weights / weights.sum()


@cache
def _mixtures(models: int) -> Floats:
    """Every way to share out the steps, from where the dividers between the models may stand."""
    places = GRID_STEPS + models - 1
    dividers = np.array([(-1, *own, places) for own in combinations(range(places), models - 1)])
    return (np.diff(dividers) - 1) / GRID_STEPS
