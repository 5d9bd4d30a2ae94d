"""A scikit-learn random forest, kept as plain arrays.

Its pickles break between versions and its threaded prediction adds in no fixed order, so the
trees are copied out and walked here.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from r2p_cli.arrays import Floats, Ints
from r2p_cli.estimators.base import Features, Fit, Sample, State, cross_fit, nest, unnest
from r2p_cli.estimators.dense import Dense

TREES = 100  # scikit-learn's default. Each row is then out of the bag in about 37
MAX_DEPTH = 24  # bounds the steps of a walk; a balanced tree would need about 10
ROWS_PER_TREE = 20_000  # bounds each tree's time and the size of the file
BLOCK = 2_000  # rows that walk all trees together


@dataclass(frozen=True)
class RandomForest:
    dense: Dense
    roots: Ints
    column: Ints  # by node, over all trees
    threshold: Floats
    children: Ints  # (nodes, 2); a leaf points at itself
    value: Floats
    kind: str = "forest"

    def predict(self, features: Features) -> Floats:
        matrix = _inputs(self.dense, features)
        blocks = np.array_split(matrix, len(matrix) // BLOCK + 1)
        return np.concatenate([self._walk(block) for block in blocks])[:, None]

    def _walk(self, block: Floats) -> Floats:
        start = np.arange(len(block))[:, None] * block.shape[1]
        node = np.tile(self.roots, (len(block), 1))
        for _ in range(MAX_DEPTH):
            right = block.take(start + self.column.take(node)) > self.threshold.take(node)
            node, before = self.children.take(2 * node + right), node
            if np.array_equal(node, before):
                break
        return self.value.take(node).mean(axis=1)

    def state(self) -> State:
        arrays = {key: value for key, value in vars(self).items() if isinstance(value, np.ndarray)}
        return nest("nodes", arrays) | nest("dense", self.dense.state())


def restore(state: State) -> RandomForest:
    arrays: dict[str, Any] = unnest("nodes", state)
    return RandomForest(Dense(**unnest("dense", state)), **arrays)


def fit(sample: Sample) -> Fit:
    """Regress the outcome on the covariates, whatever the arm."""
    if sample.cluster is not None:  # an out-of-bag row's cluster is still in the bag
        return cross_fit(lambda part: _train(part)[0], sample)
    forest, out_of_bag = _train(sample)
    return Fit(forest, out_of_bag[:, None])


def copy_trees(dense: Dense, fitted: Any) -> RandomForest:
    trees = [estimator.tree_ for estimator in fitted.estimators_]
    roots = np.cumsum([0] + [tree.node_count for tree in trees[:-1]])
    children = []
    for root, tree in zip(roots, trees, strict=True):
        pairs = np.column_stack([tree.children_left, tree.children_right])
        children.append(root + np.where(pairs < 0, np.arange(len(pairs))[:, None], pairs))
    return RandomForest(
        dense=dense,
        roots=roots.astype(np.int32),
        column=np.concatenate([np.maximum(tree.feature, 0) for tree in trees]).astype(np.int32),
        threshold=np.concatenate([tree.threshold for tree in trees]),
        children=np.concatenate(children).astype(np.int32),
        value=np.concatenate([tree.value.ravel() for tree in trees]),
    )


def _train(sample: Sample) -> tuple[RandomForest, Floats]:
    from sklearn.ensemble import RandomForestRegressor  # slow to import, and not needed to predict

    dense, drawn = Dense.learn(sample.features), min(len(sample), ROWS_PER_TREE)
    fitted = RandomForestRegressor(
        TREES,
        max_depth=MAX_DEPTH,
        # Leaves that grow with the sample average more of the noise away.
        min_samples_leaf=max(2, int(np.sqrt(drawn) / 4)),
        max_features=0.6,  # between the customary third and all, since often few columns matter
        max_samples=drawn,
        oob_score=lambda *_: 0.0,  # only the predictions are wanted
        random_state=sample.seed,
        n_jobs=sample.threads,
    ).fit(_inputs(dense, sample.features), sample.outcome)
    return copy_trees(dense, fitted), fitted.oob_prediction_


def _inputs(dense: Dense, features: Features) -> Floats:
    """Centered before the cast to float32, which could not otherwise tell timestamps apart."""
    matrix = (dense.filled(features) - dense.center) / dense.scale
    return np.ascontiguousarray(np.clip(matrix, -1e30, 1e30), np.float32)
