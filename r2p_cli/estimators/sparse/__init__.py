"""A Bayesian sum of a few simple terms: steps, trends, sets of categories, gaps, and products.

It suits effects, which are buried in noise and seldom follow more than a few columns. A tree bets
on one cut, where each term here is the posterior mean over every column and every cut.
"""

from dataclasses import dataclass

import numpy as np

from r2p_cli.arrays import Floats, Ints
from r2p_cli.estimators.base import Features, State, folds
from r2p_cli.estimators.regression import CrossFitted, RegressionTask
from r2p_cli.estimators.screening import promising
from r2p_cli.estimators.sparse.backfitting import Tables, backfit
from r2p_cli.estimators.sparse.grid import Grid, bin_codes

MOST_COLUMNS = 60  # each term takes a pass over all of them, and few terms are ever found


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
        grid = Grid.of(features, columns)
        tables = backfit(grid.take(rows), target[rows], weight[rows], len(features.levels))
        used = tables.columns_that_matter()
        return Sparse(columns[used], grid.edges[used], tables.select(used))

    predicted = np.empty(len(features))
    for kept, left_out in folds(task.sample.fold):
        predicted[left_out] = fit(kept, task.target).predict(features.take(left_out))[:, 0]
    return CrossFitted(predicted, lambda target: fit(np.arange(len(features)), target))
