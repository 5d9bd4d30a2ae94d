"""A Bayesian sum of a few simple terms: steps, trends, sets of categories, gaps, and products.

It suits effects, which are buried in noise and seldom follow more than a few columns. A tree bets
on one cut, where each term here is the posterior mean over every column and every cut.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from r2p_cli.arrays import Floats, Ints
from r2p_cli.estimators.base import Features, Sample, State, folds, predict_outside
from r2p_cli.estimators.regression import CrossFitted, RegressionTask, winsorize
from r2p_cli.estimators.screening import promising
from r2p_cli.estimators.sparse.backfitting import Tables, backfit
from r2p_cli.estimators.sparse.grid import ShapeGrid, bin_codes
from r2p_cli.estimators.sparse.loadings import Loadings

MOST_COLUMNS = 60  # each term takes a pass over all of them, and few terms are ever found
MOST_VARIANCE_RATIO = 10  # between the arms. One without events would otherwise have all the say


@dataclass(frozen=True)
class Sparse:
    columns: Ints
    edges: Floats
    tables: Tables
    kind: str = "sparse"

    def predict(self, features: Features) -> Floats:
        return self.tables.at(bin_codes(features.values, self.columns, self.edges))[:, None]

    def state(self) -> State:
        own = {name: np.asarray(value) for name, value in vars(self.tables).items()}
        return {"columns": self.columns, "edges": self.edges, **own}


def restore(state: State) -> Sparse:
    tables = Tables(float(state["level"]), state["gate_columns"], state["gates"], state["values"])
    return Sparse(state["columns"], state["edges"], tables)


def cross_fit(task: RegressionTask) -> CrossFitted:
    features, weight = task.sample.features, task.weights()

    def fit(rows: Ints, target: Floats) -> Sparse:
        columns = promising(features, rows, target, weight, MOST_COLUMNS)
        return _fit(features, rows, columns, target[rows], weight[rows], Loadings.plain(len(rows)))

    predicted = _out_of_sample(task.sample, lambda rows: fit(rows, task.target))
    return CrossFitted(*predicted, lambda target: fit(np.arange(len(features)), target))


def cross_fit_arms(sample: Sample) -> CrossFitted:
    """The effect, from one model of both arms' outcomes.

    A column that moves the outcome in one arm only shows in that arm far more clearly than in the
    gap between the arms, which has the other's noise as well.
    """
    features = sample.features

    def fit(rows: Ints) -> Sparse:
        arm, outcome = sample.arm[rows], sample.outcome[rows]
        counts = np.maximum(np.bincount(arm, minlength=2), 1)
        means = np.bincount(arm, outcome, 2) / counts
        centred = winsorize(outcome - means[arm])
        variance = np.bincount(arm, centred**2, 2) / counts
        weight = 1 / np.maximum(variance / (variance.max() or 1), 1 / MOST_VARIANCE_RATIO)[arm]
        columns = promising(features, rows, sample.outcome, np.ones(len(sample)), MOST_COLUMNS)
        loadings = Loadings.of_two_arms(arm, weight)
        return _fit(features, rows, columns, means[arm] + centred, weight / weight.mean(), loadings)

    return CrossFitted(*_out_of_sample(sample, fit), lambda _: fit(np.arange(len(sample))))


def _fit(
    features: Features,
    rows: Ints,
    columns: Ints,
    target: Floats,
    weight: Floats,
    loadings: Loadings,
) -> Sparse:
    grid = ShapeGrid.of(features, columns)
    tables = backfit(grid.take(rows), target, weight, len(features.levels), loadings)
    used = tables.columns_that_matter()
    return Sparse(columns[used], grid.edges[used], tables.select(used))


def _out_of_sample(sample: Sample, fit: Callable[[Ints], Sparse]) -> tuple[Floats, Floats]:
    """For the sample's own rows, and for those outside."""
    predicted, models = np.empty(len(sample)), []
    for kept, left_out in folds(sample.fold):
        models.append(fit(kept))
        predicted[left_out] = models[-1].predict(sample.features.take(left_out))[:, 0]
    return predicted, predict_outside(sample, models)[:, 0]
