"""Grow a tree for as long as a test finds that the effect still varies within its leaves.

Each split follows a rejection, and growth stops at the first test that does not reject. So the
chance of a split beyond those that the effect calls for is at most the level of one test.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from r2p_cli.arrays import Floats
from r2p_cli.inference.selection import SplitChoice
from r2p_cli.model.records import Settings
from r2p_cli.search.cuts import BinScores, Cut, SizeLimits, likeliest_cuts
from r2p_cli.search.effect_test import Homogeneity, HomogeneityTest
from r2p_cli.search.histograms import ByBin, CutSums, cut_sums
from r2p_cli.search.leaves import Leaf
from r2p_cli.search.tree import Node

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
        """`least_size` replaces the settings' `min_size` for a subgroup that clearly differs.

        `effects` has the estimator's outcomes by arm for the rows in memory, if they lack them.
        """
        self.test, self.settings, self.searched = test, settings, test.searched
        if effects is not None:
            self.searched = self.searched._replace(
                sample=replace(test.searched.sample, effects=effects)
            )
        self.limits = SizeLimits(settings.min_size, least_size or settings.min_size)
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
        alone = replace(result, by_column=None, interaction=None)
        return self._grow(alone, first) if first else tree

    def _on_clear_column(self, result: Homogeneity) -> _Proposal | None:
        """A column that is clear on its own is cut by the scores alone, if nothing else was."""
        evidence, p_values = self.test.modifiers()
        clear = np.flatnonzero(p_values <= self.settings.alpha)
        columns = clear[np.argsort(-evidence[clear])].tolist()
        trials = [_Trial(0, int(result.support[0, :, each].argmax()), each) for each in columns]
        for trial, sums in self._with_sums([self.test.root], trials):
            bins = self._bins(trial, sums, self.test.root)
            for usual in self.limits:
                if cuts := likeliest_cuts(bins, self.limits._replace(usual=usual)):
                    cut = cuts.median(bins.totals, bins.noise())
                    return _Proposal(_gain(bins, bins.totals, cut), trial, sums, cut)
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
            parent.node.evidence = self.test.split_evidence(
                trial.column, result.by_column, trial.at
            )
            if not best.cut.is_on_missing:  # that says nothing of a trend along the values
                used.add(trial.column)
                graded.update([trial.column] * trial.follows_trend)
            if len(leaves) + 1 == settings.max_subgroups:
                break
            leaves[trial.at : trial.at + 1] = self._children(parent)
            result = self.test.within([each.leaf for each in leaves], used, graded, settings.alpha)
            p_value = max(p_value, result.p_value)
        # Half of an interaction shows no difference.
        return Node() if for_interaction and len(root.leaves()) == 2 else root

    def _matters(self, proposal: _Proposal, leaf: Leaf) -> bool:
        sums, left, trial = proposal.sums, proposal.cut.goes_left, proposal.trial
        rows = sums.rows.sum(axis=1)
        gap = np.diff([sums.scores[side].sum() / rows[side].sum() for side in (left, ~left)])[0]
        matters = bool(abs(gap) >= NEGLIGIBLE * abs(leaf.level(trial.contrast)))
        self.is_negligible |= not matters
        return matters

    def _split(self, parent: _Open, proposal: _Proposal, p_value: float) -> None:
        node, sample, trial, cut = parent.node, self.searched.sample, proposal.trial, proposal.cut
        left, right = (proposal.sums.rows.sum(axis=1) * s for s in (cut.goes_left, ~cut.goes_left))
        if cut.is_on_missing:  # no other cut was on a par with it
            left, right = np.diag([left.sum(), right.sum()])
        follows = 0.0 if trial.follows_trend else _correlation(proposal.sums, cut)
        contrast, rows = (
            self.test.contrasts[trial.contrast],
            sample.inside(parent.leaf.centred.path),
        )
        node.choice = SplitChoice(
            p_value=p_value,
            contrast=contrast,
            left_rows=left,
            right_rows=right,
            ordered=cut.ordered,
            correlation=follows,
        )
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
            if found := self._best(trial, sums, self._bins(trial, sums, leaves[trial.at])):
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
                by_block=test.columns[each.column].blocks > 0,
            )
            for each in trials
        ]
        sums = self.searched.map_reduce(partial(cut_sums, wanted)) if wanted else []
        return zip(trials, sums, strict=True)

    def _bins(self, trial: _Trial, sums: CutSums, leaf: Leaf) -> BinScores:
        design_effect = leaf.evidence[trial.contrast].design_effect[trial.column]
        ordered = self.test.columns[trial.column].ordered
        return sums.bins(ordered, design_effect, leaf.level(trial.contrast))

    def _best(self, trial: _Trial, sums: CutSums, bins: BinScores) -> tuple[float, Cut] | None:
        """The scores choose the cut's words, and the guide helps to place its threshold.

        A trend is cut by its line: a cut that chased the noise would hide what is left of it.
        """
        if not (cuts := likeliest_cuts(bins, self.limits)):
            return None
        scores, rows = bins.totals, bins.counts
        cut = cuts.median(scores, bins.noise())
        if trial.partner is not None:
            return 1.0, cut
        if self.searched.sample.effects is None and not trial.follows_trend:
            return _gain(bins, scores, cut), cut
        share = 0.0 if trial.follows_trend else self.score_share
        target = share * scores + (1 - share) * (sums.guide - rows * sums.guide.sum() / rows.sum())
        smooth = cuts.median(target, share * _variance_about_guide(sums))
        if _gain(bins, scores, cut) - _gain(bins, scores, smooth) < CONTRADICTED * bins.noise():
            cut = smooth
        agrees = scores[cut.goes_left].sum() * target[cut.goes_left].sum() > 0
        return (_gain(bins, target, cut), cut) if agrees else None


def _variance_about_guide(sums: CutSums) -> float:
    rows, total = sums.rows.sum(), sums.scores.sum() - sums.guide.sum()
    return max(float(sums.off_guide / rows - (total / rows) ** 2), 0.0)


def _correlation(sums: CutSums, cut: Cut) -> float:
    """Of the cut's gap in the winsorized scores with that in the raw ones."""
    side = cut.goes_left - sums.rows[cut.goes_left].sum() / sums.rows.sum()
    robust, raw, both = sums.squares @ side**2
    return float(both / (np.sqrt(robust) * np.sqrt(raw) + 1e-300))


def _gain(bins: BinScores, target: Floats, cut: Cut) -> float:
    return float(bins.gains(cut.goes_left[None], target)[0])
