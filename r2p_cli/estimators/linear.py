"""Sparse linear regression: hard to beat on small tables and on smooth trends."""

from dataclasses import dataclass

import numpy as np

from r2p_cli.arrays import Floats
from r2p_cli.estimators.base import Features, State, folds, nest, predict_outside, unnest
from r2p_cli.estimators.dense import Dense
from r2p_cli.estimators.regression import CrossFitted, RegressionTask

# As shares of the one that leaves no column in: scikit-learn's range, in fewer steps.
PENALTIES = np.geomspace(1, 1e-3, 20)
# How much of the chosen columns' shrinkage is undone. A compromise: the lasso understates a real
# slope, and least squares overstates one that was chosen by luck.
RELAX = 0.6
MOST_STEPS = 300  # only the least penalties on collinear columns need more, and they seldom win
SETTLED = 1e-5  # a step, as a share of the largest coefficient


@dataclass(frozen=True)
class Linear:
    dense: Dense
    coefficients: Floats  # the intercept comes last
    kind: str = "linear"

    def predict(self, features: Features) -> Floats:
        # einsum adds in the same order for any number of rows or threads; BLAS need not.
        matrix = self.dense.standardized(features)
        return (np.einsum("ij,j->i", matrix, self.coefficients[:-1]) + self.coefficients[-1])[
            :, None
        ]

    def state(self) -> State:
        return {"coefficients": self.coefficients, **nest("dense", self.dense.state())}


def restore(state: State) -> Linear:
    return Linear(Dense(**unnest("dense", state)), state["coefficients"])


def cross_fit(task: RegressionTask) -> CrossFitted:
    """A relaxed lasso, with the penalty chosen by cross-fitted loss."""
    dense = Dense.learn(task.sample.features)
    matrix, weight = dense.standardized(task.sample.features), task.weights()
    centered = task.target - np.average(task.target, weights=weight)
    largest = np.abs((weight * centered) @ matrix).max() / len(matrix)
    penalties = PENALTIES * max(largest, 1e-300)
    predicted, paths = np.empty((len(matrix), len(penalties))), []
    for kept, left_out in folds(task.sample.fold):
        path = _path(matrix[kept], task.target[kept], weight[kept], penalties)
        predicted[left_out] = matrix[left_out] @ path[:-1] + path[-1]
        paths.append(path)
    best = int(np.argmin([task.loss(column) for column in predicted.T]))

    def refit(target: Floats) -> Linear:
        return Linear(dense, _path(matrix, target, weight, penalties[: best + 1])[:, -1].copy())

    outside = predict_outside(task.sample, (Linear(dense, path[:, best]) for path in paths))
    return CrossFitted(predicted[:, best].copy(), outside[:, 0], refit)


def _path(matrix: Floats, target: Floats, weight: Floats, penalties: Floats) -> Floats:
    """Coefficients and intercept for each penalty."""
    center, level = weight @ matrix / weight.sum(), weight @ target / weight.sum()
    root = np.sqrt(weight)
    design, response = (matrix - center) * root[:, None], (target - level) * root
    gram, moment = design.T @ design, response @ design
    path = lasso(gram / len(design), moment / len(design), penalties)
    for shrunken in path.T:
        used = np.flatnonzero(shrunken)
        ridge = np.eye(len(used))  # one row's worth keeps collinear columns solvable
        plain = np.linalg.solve(gram[np.ix_(used, used)] + ridge, moment[used])
        shrunken[used] += RELAX * (plain - shrunken[used])
    return np.vstack([path, level - center @ path])


def lasso(gram: Floats, moment: Floats, penalties: Floats) -> Floats:
    """Minimize b'Gb / 2 - m'b + penalty |b|, as (columns, penalties).

    Accelerated proximal gradient (FISTA) with restarts takes all penalties in one matrix product.
    scikit-learn's solver takes longer to import than a small table takes to fit.
    """
    step = 1 / (np.linalg.eigvalsh(gram)[-1] + 1e-12)
    keep, pull, shrink = np.eye(len(gram)) - step * gram, step * moment[:, None], step * penalties
    path, ahead = np.zeros((2, len(gram), len(penalties)))
    age = np.zeros(len(penalties))
    for _ in range(MOST_STEPS):
        moved = keep @ ahead + pull
        moved -= np.minimum(np.maximum(moved, -shrink), shrink)
        change, slope, path = moved - path, moved - ahead, moved
        if np.abs(slope).max() <= SETTLED * np.abs(path).max():
            break
        age = (age + 1) * (np.einsum("cp,cp->p", change, slope) > 0)
        ahead = path + age / (age + 3) * change
    return path
