"""Grow on below the confirmed splits, by R2P's criterion on the estimator's effects.

The estimator pools all rows, so it sees splits that no leaf could confirm by itself.
"""

import math
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import replace

import numpy as np

from r2p_cli.arrays import Floats, Ints, Mask
from r2p_cli.estimators.base import Sample, folds, levelled
from r2p_cli.estimators.effects_only import effects_only
from r2p_cli.inference.selection import SplitChoice
from r2p_cli.search.best_first import BestSplit, grow_best_first
from r2p_cli.search.criteria import SquaredError
from r2p_cli.search.discover import Discovery
from r2p_cli.search.grid import Grid
from r2p_cli.search.plan import Plan
from r2p_cli.search.splitter import Candidate, Split, Splitter
from r2p_cli.search.tree import Node
from r2p_cli.study.sample_size import can_estimate

# In standard errors. Near a cut that was placed by the same rows, cross-fitted effects run against
# the scores even where more is left to find, so only a clear contradiction bars a split.
CONTRADICTED = 2.0
# Of the default `min_size`. A split often mends a cut above it, by moving a thin slice of rows.
THINNEST = 1 / 3
# Of `gamma`. The estimator shrinks a doubtful gap by about half, and a gain is a gap's square.
SHRUNK = 1 / 4
# The z squared of a predicted gap that is worth a new claim: it pays for measuring one more mean.
NEW_CLAIM = 1.0


def grow_on(sample: Sample, plan: Plan, found: Discovery, grid: Grid | None = None) -> Discovery:
    """Only if asked, and if the effect is known to vary. A large table's cuts keep to its grid."""
    settings = plan.settings
    if settings.splits != "useful" or found.p_value is None or found.p_value > settings.alpha:
        return found
    tree = deepcopy(found.tree)
    propose = _Proposer(sample, plan, found, tree, grid)
    values = sample.features.values
    grow_best_first(tree, values, propose, settings.max_depth, settings.max_subgroups)
    return replace(found, tree=tree)


class _Proposer:
    def __init__(
        self, sample: Sample, plan: Plan, found: Discovery, tree: Node, grid: Grid | None
    ) -> None:
        self.sample, self.plan, self.grid, features = sample, plan, grid, sample.features
        self.effects = _effects(effects_only(found.crossed.fit.predictor).predict(features))
        self.min_size = _min_size(plan)
        spread = len(sample) * float(self.effects.var(axis=0).sum())
        self.least_gain = SHRUNK * plan.settings.gamma * spread
        values, levels = features.values[:, : plan.columns], features.search_levels[: plan.columns]
        self.scores = _effects(
            plan.coding.kind.scores(sample, found.crossed.fit.out_of_sample).by_cell()
        )
        self.splitters = [
            Splitter(
                values, levels, SquaredError(own, sample.arm, sample.arms), self.min_size,
                sample.threads, scores,
            )
            for own, scores in zip(self.effects.T, self.scores.T, strict=True)
        ]  # fmt: skip
        self.crossed = levelled(_effects(found.crossed.fit.out_of_sample), found.crossed.folds)
        self.tree = tree

    def __call__(self, rows: Ints, columns_above: tuple[int, ...]) -> BestSplit | None:
        offers = self._offers(rows) if len(rows) >= 2 * self.min_size else ()
        best = max(offers, key=lambda each: each.gain, default=None)
        return best if best and best.gain > self.least_gain else None

    def _offers(self, rows: Ints) -> Iterator[BestSplit]:
        """With several arms, each one's effects offer cuts, and all of them judge."""
        for arm, splitter in enumerate(self.splitters):
            for cut in (self._on_grid(each, rows) for each in splitter.candidates(rows)):
                sides = rows[cut.left], rows[~cut.left]
                if not (all(map(self._is_enough, sides)) and self._pays(rows, cut.left)):
                    continue
                if (gain := _gain(self.effects[rows], cut.left)) >= self._price(cut.split, rows):
                    yield BestSplit(gain, cut.split, self._choice(cut, rows, arm))

    def _choice(self, cut: Candidate, rows: Ints, arm: int) -> SplitChoice:
        bins, sides = cut.bins, (cut.left, ~cut.left)
        left, right = (np.bincount(bins.codes[side], None, bins.count + 1) + 0.0 for side in sides)
        means = [self.effects[rows[side], arm].mean() for side in sides]
        gap = float(means[0] - means[1])
        return SplitChoice(
            p_value=1.0,
            contrast=self.plan.contrasts[arm],
            left_rows=left,
            right_rows=right,
            ordered=bins.ordered,
            predicted_gap=gap,
        )

    def _price(self, split: Split, rows: Ints) -> float:
        """Another threshold on a column that has one adds no claim. Any other split does."""
        others = (node.split for node in self.tree.walk() if node.split)
        if split.has_threshold and any(
            s.has_threshold and s.column == split.column for s in others
        ):
            return 0.0
        return NEW_CLAIM * float(self.scores[rows].var(axis=0).sum())

    def _pays(self, rows: Ints, left: Mask) -> bool:
        """Whether the gap that each fold's model predicts stands up on the rows it had not met."""
        side = left - left.mean()
        products: Floats = np.zeros(len(rows))
        crossed, scores = (x[rows] - x[rows].mean(axis=0) for x in (self.crossed, self.scores))
        for _, own in folds(self.sample.fold[rows]):
            slopes = side[own] @ crossed[own] / (side[own] @ side[own])
            products[own] = side[own] * (scores[own] @ slopes)
        if self.sample.cluster is not None:
            products = np.bincount(self.sample.cluster[rows], products) + 0.0
        return bool(products.sum() >= -CONTRADICTED * np.linalg.norm(products))

    def _on_grid(self, cut: Candidate, rows: Ints) -> Candidate:
        if self.grid is None:
            return cut
        split = self.grid.axes[cut.split.column].snapped(cut.split)
        left = split.sends_left(self.sample.features.values[rows, split.column])
        return replace(cut, split=split, left=left)

    def _is_enough(self, rows: Ints) -> bool:
        fewest = np.bincount(self.sample.arm[rows], minlength=self.sample.arms).min()
        return fewest >= self.min_size and can_estimate(
            self.sample.arm, self.sample.cluster, rows, self.sample.arms
        )


def _min_size(plan: Plan) -> int:
    """In the rows in memory, where the plan counts all that search."""
    size = plan.settings.min_size
    if plan.least_size:
        size = max(round(THINNEST * size), plan.least_size)
    return math.ceil(size / plan.growth)


def _effects(by_arm: Floats) -> Floats:
    return by_arm[:, 1:] - by_arm[:, :1]


def _gain(effects: Floats, left: Mask) -> float:
    share = left.mean()
    return float(np.square((left - share) @ effects).sum() / (len(left) * share * (1 - share)))
