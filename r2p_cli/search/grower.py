"""Grow a tree for as long as a test finds that the effect still varies within its leaves.

Each split follows a rejection, and growth stops at the first test that does not reject. So the
chance of a split beyond those that the effect calls for is at most the level of one test.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from r2p_cli.arrays import Floats
from r2p_cli.inference.selection import Choice
from r2p_cli.model.records import Settings
from r2p_cli.search.criteria import squared_errors
from r2p_cli.search.effect_test import Homogeneity, HomogeneityTest
from r2p_cli.search.histograms import ByBin, CutSums, cut_sums
from r2p_cli.search.leaves import Leaf
from r2p_cli.search.splitter import Cut, best_cut
from r2p_cli.search.tree import Node
from r2p_cli.study.sample_size import are_enough

MOST_CANDIDATES = 12  # each costs a histogram of its leaf, and the strongest come first
# Of what a cut is placed by. The rest is the estimator's effects, which are far less noisy but
# blur an edge.
SCORE_SHARE = 0.3
# The z squared by which the scores must prefer another cut to overrule the estimator: about the
# edge of a 95% likelihood-ratio interval for a threshold (Hansen 2000).
CONTRADICTED = 7.0
# Millions of rows can show a gap of this share of the effect, but no decision turns on it.
NEGLIGIBLE = 0.02


@dataclass(frozen=True)
class _Open:
    node: Node
    leaf: Leaf


@dataclass(frozen=True)
class _Trial:
    """One column to try in one leaf."""

    at: int  # among the open leaves
    contrast: int
    column: int
    follows_trend: bool = False
    partner: int | None = None  # in an interaction


@dataclass(frozen=True)
class _Proposal:
    gain: float
    trial: _Trial
    sums: CutSums
    cut: Cut


class TopDown:
    """The test says which columns may be split. R2P's criterion picks among them, and cuts."""

    def __init__(
        self,
        test: HomogeneityTest,
        settings: Settings,
        least_size: int | None = None,
        effects: Floats | None = None,
    ) -> None:
        """`least_size` may replace the settings' `min_size`, where that leaves no rule at all.

        `effects` has the estimator's outcomes by arm for the rows in memory, if they lack them.
        """
        self.test, self.settings, self.searched = test, settings, test.searched
        if effects is not None:
            self.searched = self.searched._replace(
                sample=replace(test.searched.sample, effects=effects)
            )
        self.least_size = least_size or settings.min_size
        # The estimator saw only the sample, so its say shrinks as the other rows grow.
        seen = min(len(self.searched.sample.scores) / test.root.rows, 1)
        self.score_share = 1 - (1 - SCORE_SHARE) * seen
        self.is_negligible = False  # whether a split was passed over as too small to matter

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
        columns = clear[np.argsort(-evidence[clear])].tolist()
        trials = [_Trial(0, int(result.support[0, :, each].argmax()), each) for each in columns]
        for trial, sums in self._with_sums([self.test.root], trials):
            for size in (self.settings.min_size, self.least_size):
                if cut := self._cut(trial, sums, sums.scores, _variance(sums), size):
                    return _Proposal(_gain(sums, sums.scores, cut), trial, sums, cut)
        return None

    def _grow(self, result: Homogeneity, first: _Proposal | None = None) -> Node:
        root, p_value, settings = Node(), result.p_value, self.settings
        leaves, used, graded, gained = [_Open(root, self.test.root)], set(), set(), 0.0
        for_interaction = result.interaction is not None
        while p_value <= settings.alpha and len(leaves) < settings.max_subgroups:
            tested = [each.leaf for each in leaves]
            proposals = [first] if first and len(leaves) == 1 else self._proposals(tested, result)
            worthwhile = (each for each in proposals if self._matters(each, tested[each.trial.at]))
            best = max(worthwhile, key=lambda each: each.gain, default=None)
            if best is None or best.gain < settings.gamma * (gained := gained + best.gain):
                break
            parent, trial = leaves[best.trial.at], best.trial
            self._split(parent, best, p_value)
            used.add(trial.column)
            if trial.follows_trend:
                graded.add(trial.column)
            if len(leaves) + 1 == settings.max_subgroups:
                break
            leaves[trial.at : trial.at + 1] = self._children(parent)
            result = self.test.within([each.leaf for each in leaves], used, graded, settings.alpha)
            p_value = max(p_value, result.p_value)
        # Half of an interaction shows no difference.
        return Node() if for_interaction and len(root.leaves()) == 2 else root

    def _matters(self, proposal: _Proposal, leaf: Leaf) -> bool:
        sums, left, trial = proposal.sums, proposal.cut.goes_left, proposal.trial
        rows, size = sums.rows.sum(axis=1), leaf.centred.raw.size / leaf.rows
        gap = np.diff([sums.scores[side].sum() / rows[side].sum() for side in (left, ~left)])[0]
        matters = bool(abs(gap) >= NEGLIGIBLE * abs(leaf.effects[trial.contrast]) * size)
        self.is_negligible |= not matters
        return matters

    def _split(self, parent: _Open, proposal: _Proposal, p_value: float) -> None:
        node, sample, trial, cut = parent.node, self.searched.sample, proposal.trial, proposal.cut
        left, right = (proposal.sums.rows.sum(axis=1) * s for s in (cut.goes_left, ~cut.goes_left))
        follows = 0.0 if trial.follows_trend else _correlation(proposal.sums, cut)
        contrast, rows = (
            self.test.contrasts[trial.contrast],
            sample.inside(parent.leaf.centred.path),
        )
        node.choice = Choice(p_value, contrast, left, right, cut.ordered, follows)
        node.split, node.children = (
            sample.covariates.split(trial.column, rows, cut),
            [Node(), Node()],
        )

    def _children(self, parent: _Open) -> list[_Open]:
        split = parent.node.split
        assert split
        paths = [(*parent.leaf.centred.path, (split, is_left)) for is_left in (True, False)]
        return list(map(_Open, parent.node.children, self.test.leaves.of(paths)))

    def _proposals(self, leaves: list[Leaf], result: Homogeneity) -> Iterator[_Proposal]:
        for trial, sums in self._with_sums(leaves, list(self._trials(leaves, result))):
            if found := self._best(trial, sums):
                yield _Proposal(found[0], trial, sums, found[1])

    def _trials(self, leaves: list[Leaf], result: Homogeneity) -> Iterator[_Trial]:
        if result.interaction and self.settings.max_depth > 1:
            # Neither column shows a difference until the other is split.
            contrast, column, partner = result.interaction
            yield _Trial(0, contrast, column, partner=partner)
            return
        support, least = result.support.copy(), min(result.support.max() - 0.05, result.critical)
        support[[len(each.centred.path) >= self.settings.max_depth for each in leaves]] = -np.inf
        for flat in np.argsort(-support, axis=None, kind="stable")[:MOST_CANDIDATES]:
            at, contrast, column = map(int, np.unravel_index(flat, support.shape))
            if support.flat[flat] < least or np.isinf(support.flat[flat]):
                return
            is_trend = result.trending is not None and bool(result.trending[contrast, column])
            if leaves[at].mean_squares[contrast]:
                yield _Trial(at, contrast, column, is_trend)

    def _with_sums(
        self, leaves: Sequence[Leaf], trials: list[_Trial]
    ) -> Iterator[tuple[_Trial, CutSums]]:
        """All in one pass over the rows."""
        test = self.test
        wanted = [
            ByBin(
                leaves[each.at].centred,
                test.contrasts[each.contrast],
                each.column,
                test.trend(each.contrast, each.column) if each.follows_trend else None,
                None if each.partner is None else (each.partner, test.columns[each.partner].ranks),
            )
            for each in trials
        ]
        sums = self.searched.map_reduce(partial(cut_sums, wanted)) if wanted else []
        return zip(trials, sums, strict=True)

    def _best(self, trial: _Trial, sums: CutSums) -> tuple[float, Cut] | None:
        """A trend is cut by its line: a cut that chased the noise would hide what is left of it."""
        scores, variance = sums.scores, _variance(sums)
        if (cut := self._cut(trial, sums, scores, variance)) is None:
            return None
        if trial.partner is not None:
            return 1.0, cut
        if self.searched.sample.effects is None and not trial.follows_trend:
            return _gain(sums, scores, cut), cut
        share, rows = 0.0 if trial.follows_trend else self.score_share, sums.rows.sum(axis=1)
        target = share * scores + (1 - share) * (sums.guide - rows * sums.guide.sum() / rows.sum())
        smooth = self._cut(trial, sums, target, share * _variance(sums, less_guide=True))
        lost = _gain(sums, scores, cut) - _gain(sums, scores, smooth) if smooth else np.inf
        if smooth and lost < CONTRADICTED * variance:
            cut = smooth
        agrees = scores[cut.goes_left].sum() * target[cut.goes_left].sum() > 0
        return (_gain(sums, target, cut), cut) if agrees else None

    def _cut(
        self, trial: _Trial, sums: CutSums, target: Floats, noise: float, size: int | None = None
    ) -> Cut | None:
        rows, arms = sums.rows.sum(axis=1), sums.rows.shape[1]
        histogram = np.column_stack([sums.rows, target - rows * target.sum() / rows.sum()])
        totals = None if self.test.columns[trial.column].ordered else target
        size = size or self.settings.min_size
        cut = best_cut(histogram, arms, squared_errors, size, totals, noise)
        if cut is None or sums.marks is None:
            return cut
        sides = (sums.marks[side].sum(axis=0) for side in (cut.goes_left, ~cut.goes_left))
        enough = (are_enough(own.sum(axis=1), np.count_nonzero(own, axis=1)) for own in sides)
        return cut if all(enough) else None


def _variance(sums: CutSums, less_guide: bool = False) -> float:
    """Of the rows' scores, or of their departures from the guide."""
    total = sums.scores.sum() - less_guide * sums.guide.sum()
    squares = sums.spread @ [1, less_guide, -2 * less_guide]
    return max(float(squares / sums.rows.sum() - (total / sums.rows.sum()) ** 2), 0.0)


def _centred_side(sums: CutSums, cut: Cut) -> Floats:
    return cut.goes_left - sums.rows[cut.goes_left].sum() / sums.rows.sum()


def _correlation(sums: CutSums, cut: Cut) -> float:
    """Of the cut's gap in the winsorized scores with that in the raw ones."""
    robust, raw, both = sums.squares @ _centred_side(sums, cut) ** 2
    return float(both / (np.sqrt(robust) * np.sqrt(raw) + 1e-300))


def _gain(sums: CutSums, target: Floats, cut: Cut) -> float:
    side = _centred_side(sums, cut)
    return float((target @ side) ** 2 / (sums.rows.sum(axis=1) @ side**2))
