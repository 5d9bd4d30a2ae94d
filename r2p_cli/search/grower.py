"""Grow a tree for as long as a test finds that the effect still varies within its leaves.

Each split follows a rejection, and growth stops at the first test that does not reject. So the
chance of a split beyond those that the effect calls for is at most the level of one test.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from r2p_cli.arrays import Floats, Ints
from r2p_cli.binning import bin_column
from r2p_cli.inference.selection import Choice
from r2p_cli.model.records import Settings
from r2p_cli.parallel import in_threads
from r2p_cli.search.criteria import SquaredError
from r2p_cli.search.effect_test import Homogeneity, HomogeneityTest, Leaf
from r2p_cli.search.flips import Coded, Influence
from r2p_cli.search.splitter import Candidate, Splitter
from r2p_cli.search.tree import Node

MOST_CANDIDATES = 12  # each costs two passes over a leaf, and the strongest come first
# Of what a cut is placed by. The rest is the estimator's effects, which are far less noisy but
# blur an edge.
SCORE_SHARE = 0.3
# The z squared by which the scores must prefer another cut to overrule the estimator: about the
# edge of a 95% likelihood-ratio interval for a threshold (Hansen 2000).
CONTRADICTED = 7.0


@dataclass(frozen=True)
class _Open:
    node: Node
    leaf: Leaf
    depth: int


@dataclass(frozen=True)
class _Proposal:
    gain: float
    at: int  # among the open leaves
    contrast: int
    candidate: Candidate
    follows_trend: bool = False


def code_columns(values: Floats, levels: tuple[int, ...], threads: int = 1) -> list[Coded]:
    def code(column: Floats, count: int) -> Coded:
        bins = bin_column(column, count, 16 if len(values) < 2_000 else 32)
        return Coded.of(bins.codes, bins.count, bins.ordered)

    return in_threads(code, values.T, levels, threads=threads, size=len(values))


class TopDown:
    """The test says which columns may be split. R2P's criterion picks among them, and cuts."""

    def __init__(
        self,
        values: Floats,
        levels: tuple[int, ...],
        test: HomogeneityTest,
        predicted: Floats | None,
        settings: Settings,
        is_enough: Callable[[Ints], bool],
        least_size: int | None = None,
    ) -> None:
        """`predicted` has the estimator's outcomes by arm, if they bear on this kind of effect.

        `least_size` may replace the settings' `min_size`, where that leaves no rule at all.
        """
        self.test = test
        self.predicted = predicted
        self.settings = settings
        self.is_enough = is_enough
        self.target = np.zeros(len(values))
        criterion = SquaredError(self.target, test.scores.arm, test.scores.arms)
        self.splitter = Splitter(values, levels, criterion, settings.min_size)
        self.finer = Splitter(values, levels, criterion, least_size or settings.min_size)

    def grow(self, result: Homogeneity) -> Node:
        """`result` is that of the test at the root."""
        tree = self._grow(result)
        if tree.children or result.p_value > self.settings.alpha or not self.settings.max_depth:
            return tree
        first = self._on_clear_column(result)
        return self._grow(replace(result, interaction=None), first) if first else tree

    def _on_clear_column(self, result: Homogeneity) -> _Proposal | None:
        """A column that is clear on its own is cut by the scores alone, if nothing else was."""
        evidence, p_values = self.test.modifiers()
        clear = np.flatnonzero(p_values <= self.settings.alpha)
        for column in clear[np.argsort(-evidence[clear])].tolist():
            contrast = int(result.support[0, :, column].argmax())
            influence = self.test.root.influences[contrast]
            for splitter in (self.splitter, self.finer):
                scores = influence.robust
                if cut := self._cut(influence.rows, column, scores, float(scores.var()), splitter):
                    return _Proposal(_gain(scores, cut), 0, contrast, cut)
        return None

    def _grow(self, result: Homogeneity, first: _Proposal | None = None) -> Node:
        root, p_value, settings = Node(), result.p_value, self.settings
        leaves, used, graded, gained = [_Open(root, self.test.root, 0)], set(), set(), 0.0
        for_interaction = result.interaction is not None
        while p_value <= settings.alpha and len(leaves) < settings.max_subgroups:
            proposals = [first] if first and len(leaves) == 1 else self._proposals(leaves, result)
            best = max(proposals, key=lambda each: each.gain, default=None)
            if best is None or best.gain < settings.gamma * (gained := gained + best.gain):
                break
            leaves[best.at : best.at + 1] = self._split(leaves[best.at], best, p_value)
            used.add(best.candidate.split.column)
            if best.follows_trend:
                graded.add(best.candidate.split.column)
            if len(leaves) == settings.max_subgroups:
                break
            result = self.test.within([each.leaf for each in leaves], used, graded, settings.alpha)
            p_value = max(p_value, result.p_value)
        # Half of an interaction shows no difference.
        return Node() if for_interaction and len(leaves) == 2 else root

    def _split(self, parent: _Open, proposal: _Proposal, p_value: float) -> list[_Open]:
        node, rows, candidate = parent.node, parent.leaf.influences[0].rows, proposal.candidate
        bins, sides = candidate.bins, (candidate.left, ~candidate.left)
        left, right = (np.bincount(bins.codes[side], minlength=bins.count + 1) for side in sides)
        influence = parent.leaf.influences[proposal.contrast]
        follows = 0.0 if proposal.follows_trend else _correlation(influence, candidate)
        contrast = self.test.contrasts[proposal.contrast]
        node.choice = Choice(p_value, contrast, left, right, bins.ordered, follows)
        node.split, node.children = candidate.split, [Node(), Node()]
        return [
            _Open(child, self.test.leaf(rows[side]), parent.depth + 1)
            for child, side in zip(node.children, sides, strict=True)
        ]

    def _proposals(self, leaves: list[_Open], result: Homogeneity) -> Iterator[_Proposal]:
        if result.interaction and self.settings.max_depth > 1:
            # Neither column shows a difference until the other is split.
            contrast, column, partner = result.interaction
            influence = self.test.root.influences[contrast]
            product = influence.robust * partner
            if cut := self._cut(influence.rows, column, product, float(product.var())):
                yield _Proposal(1.0, 0, contrast, cut)
            return
        support, least = result.support.copy(), min(result.support.max() - 0.05, result.critical)
        support[[each.depth >= self.settings.max_depth for each in leaves]] = -np.inf
        for flat in np.argsort(-support, axis=None, kind="stable")[:MOST_CANDIDATES]:
            at, contrast, column = map(int, np.unravel_index(flat, support.shape))
            if support.flat[flat] < least or np.isinf(support.flat[flat]):
                return
            is_trend = result.trending is not None and bool(result.trending[contrast, column])
            if found := self._best(leaves[at].leaf, contrast, column, is_trend):
                yield _Proposal(found[0], at, contrast, found[1], is_trend)

    def _best(
        self, leaf: Leaf, contrast: int, column: int, is_trend: bool
    ) -> tuple[float, Candidate] | None:
        """A trend is cut by its line: a cut that chased the noise would hide what is left of it."""
        rows, scores = leaf.influences[contrast].rows, leaf.influences[contrast].robust
        cut = self._cut(rows, column, scores, float(scores.var()))
        if cut is None or (self.predicted is None and not is_trend):
            return (_gain(scores, cut), cut) if cut else None
        if is_trend or self.predicted is None:
            effect, share = self.test.trend(contrast, column)[rows], 0.0
        else:
            effect = self.predicted[rows] @ self.test.contrasts[contrast].weights
            share = SCORE_SHARE
        noise = scores - (effect - effect.mean())
        target = scores - (1 - share) * noise
        smooth = self._cut(rows, column, target, share * float(noise.var()))
        if smooth and _gain(scores, cut) - _gain(scores, smooth) < CONTRADICTED * scores.var():
            cut = smooth
        agrees = scores[cut.left].sum() * target[cut.left].sum() > 0
        return (_gain(target, cut), cut) if agrees else None

    def _cut(
        self, rows: Ints, column: int, target: Floats, noise: float, by: Splitter | None = None
    ) -> Candidate | None:
        self.target[rows] = target
        cut = (by or self.splitter).best_in_column(rows, column, noise)
        return (
            cut
            if cut and self.is_enough(rows[cut.left]) and self.is_enough(rows[~cut.left])
            else None
        )


def _correlation(influence: Influence, cut: Candidate) -> float:
    """Of the cut's gap in the winsorized scores with that in the raw ones."""
    side = cut.left - cut.left.mean()
    robust, raw = influence.robust * side, influence.raw * side
    return float(robust @ raw / (np.linalg.norm(robust) * np.linalg.norm(raw) + 1e-300))


def _gain(target: Floats, cut: Candidate) -> float:
    share = cut.left.mean()
    return float((target @ (cut.left - share)) ** 2 / (len(target) * share * (1 - share)))
