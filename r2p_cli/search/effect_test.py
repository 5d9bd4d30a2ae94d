"""Is the effect constant within each leaf of a tree? If not, where and along which column?"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from r2p_cli.arrays import Floats, Ints, Mask
from r2p_cli.inference.contrasts import Contrast
from r2p_cli.search import bootstrap, histograms
from r2p_cli.search.bootstrap import DRAWS, NULL, RESAMPLED, mixture
from r2p_cli.search.influence import winsorizing_limit
from r2p_cli.search.leaves import Leaf, Leaves
from r2p_cli.search.rows import SearchRows
from r2p_cli.search.tree import SplitEvidence

# Prior weights of the ways in which an effect can vary. They share out power, not error: most goes
# to one column, which alone gives a rule, and a way with 5% needs only 6 more in z squared.
ONE_COLUMN, MANY_COLUMNS, INTERACTION, BASELINE_RISK = 0.85, 0.06, 0.05, 0.04
# After a split, a slope along its column is about as likely as a new step. These and MANY_COLUMNS
# add up to 1.
IN_ONE_LEAF, TREND_GOES_ON, NEW_TREND = 0.5, 0.35, 0.09
TREND_SEEN = 3.0  # a slope that was cut twice is likelier to go on than all else together
# The corrected p-value that one of many weak modifiers needs. Loose, since none is clear alone.
BACKED_AMONG_MANY = 0.3
# Baseline risk is made of many columns too. They get that bar if the p-value is under this share
# of alpha, which can add at most as small a share to the false rules.
BEYOND_DOUBT = 0.2
MOST_PAIRED_COLUMNS = 16  # their 120 pairs take about as long as the columns' own cuts
MOST_WEAK_COLUMNS = 300  # the time for their eigenvectors grows with the cube of this


@dataclass(frozen=True)
class Homogeneity:
    p_value: float
    support: Floats  # (leaves, contrasts, columns): the log evidence for a split there
    critical: float  # support that would reject on its own
    # (leaves, columns, draws): the evidence of each column, where that is not its own in all rows
    by_column: Floats | None = None
    trending: Mask | None = None  # (contrasts, columns): where a trend is the likelier shape
    interaction: tuple[int, int, int] | None = None  # contrast, column, and its partner


class HomogeneityTest:
    def __init__(self, searched: SearchRows, contrasts: list[Contrast]) -> None:
        self.searched, self.columns, self.contrasts = searched, searched.columns, contrasts
        self.leaves = Leaves(searched, contrasts, winsorizing_limit(searched, contrasts))
        (self.root,) = self.leaves.of([()])
        self.multipliers = self.leaves.multipliers

    def modifiers(self) -> tuple[Floats, Floats]:
        """Each column's evidence, and its p-value corrected for all (Westfall and Young 1993)."""
        (by_column,) = self.root.by_column
        best = np.argmax([each.log_factor[:, 0] for each in self.root.evidence], axis=0)
        raw = np.array([each.raw_p_value for each in self.root.evidence])
        corrected = bootstrap.p_values(by_column[:, 0], by_column[:, NULL].max(axis=0))
        return by_column[:, 0], np.maximum(corrected, raw[best, np.arange(len(best))])

    def split_evidence(
        self, column: int, by_column: Floats | None = None, at: int = 0
    ) -> SplitEvidence:
        """Of a column in all rows, or in one of some leaves. It may have evidence in either."""
        p_value = float(self.modifiers()[1][column])
        if by_column is None:
            return SplitEvidence(p_value, self.root.by_column[0, :, RESAMPLED])
        within = bootstrap.p_values(by_column[at, column, 0], by_column[..., NULL].max(axis=(0, 1)))
        return SplitEvidence(min(p_value, float(within)), by_column[at, :, RESAMPLED].copy())

    def at_root(self, alpha: float) -> Homogeneity:
        factors = np.array([each.log_factor for each in self.root.evidence])
        pairs, in_pairs, interaction = self._interactions()
        ways = np.array(
            [mixture(mixture(factors)), self._many_weak([self.root]), pairs, self._baseline_risk()]
        )
        weights = np.array([ONE_COLUMN, MANY_COLUMNS, INTERACTION, BASELINE_RISK])
        support = factors[None, :, :, 0] + np.log(ONE_COLUMN / factors[:, :, 0].size)
        result = _conclude(ways, weights, support, [self.root], alpha)
        best = (ways[:, 0] + np.log(weights)).argmax()
        # The baseline holds half of an effect, so a clear interaction can show best along that.
        is_paired = bootstrap.p_values(pairs[0], pairs[NULL]) <= BEYOND_DOUBT * alpha
        if best == 2 or (best == 3 and is_paired and self.modifiers()[1].min() > alpha):
            return replace(result, by_column=in_pairs[None], interaction=interaction)
        # That the effect varies somehow is no reason to split on any column at all.
        loose = max(alpha, BACKED_AMONG_MANY)
        for_risk = loose if result.p_value <= BEYOND_DOUBT * alpha else alpha
        needed = {0: 2 * alpha, 1: loose, 3: for_risk}[int(best)]
        backed = self.modifiers()[1] <= needed
        return replace(result, support=np.where(backed, support, -np.inf))

    def within(
        self, leaves: list[Leaf], used: set[int], graded: set[int], alpha: float
    ) -> Homogeneity:
        """The tree cuts the `used` columns' values, and follows a trend along the `graded`."""
        prior = np.array([leaf.prior for leaf in leaves])
        factors = np.array([[each.log_factor for each in leaf.evidence] for leaf in leaves])
        local = mixture(mixture(np.moveaxis(factors, 2, 0)).reshape(prior.size, -1), prior.ravel())
        is_used, is_graded = (np.isin(range(len(self.columns)), list(s)) for s in (used, graded))
        trends = self._continued_trends(leaves, is_used)
        on_columns = TREND_GOES_ON * is_used / max(len(used), 1) + TREND_SEEN * is_graded
        on_columns += NEW_TREND / len(is_used)
        ways = np.array([local, mixture(mixture(trends), on_columns), self._many_weak(leaves)])
        weights = np.array([IN_ONE_LEAF, on_columns.sum(), MANY_COLUMNS])
        in_leaf = (
            factors + np.log(IN_ONE_LEAF * prior / prior.sum() / len(is_used))[..., None, None]
        )
        pooled = trends + np.log(on_columns / len(trends))[:, None]
        support = np.logaddexp(in_leaf[..., 0], pooled[..., 0]) - np.log(weights.sum())
        result = _conclude(ways, weights, support, leaves, alpha)
        trending = (pooled[..., 0] > in_leaf[..., 0].max(axis=0)) & is_used
        return replace(result, by_column=np.maximum(in_leaf, pooled).max(axis=1), trending=trending)

    def trend(self, contrast: int, column: int) -> Floats:
        """The effect in each of this column's bins, on the line that fits best."""
        counts, totals = self.root.by_bin(contrast, column)
        signal = self.columns[column].ranks
        signal -= signal @ counts / counts.sum()
        return signal * (signal @ totals) / (signal**2 @ counts)

    def _continued_trends(self, leaves: list[Leaf], is_used: Mask) -> Floats:
        """Along a column that was split, a trend should go the way that the leaves' effects do."""
        factors = []
        for (by_unit, floor), whole in zip(self._trends(leaves), self.root.evidence, strict=True):
            z = self.multipliers.z(by_unit, floor)
            between = np.sign(whole.trend.sum(axis=1) - by_unit.sum(axis=1)) * is_used
            factors.append(bootstrap.log_factor(z) + np.log1p(0.9 * between[:, None] * np.sign(z)))
        return np.array(factors)

    def _trends(self, leaves: list[Leaf]) -> list[tuple[Floats, Floats]]:
        """For each contrast, the columns' trends pooled over the leaves, and their floors."""
        return [
            (np.sum([e.trend for e in own], axis=0), np.sum([e.trend_floor for e in own], axis=0))
            for own in zip(*(leaf.evidence for leaf in leaves), strict=True)
        ]

    def _many_weak(self, leaves: list[Leaf]) -> Floats:
        trends = (by_unit[:MOST_WEAK_COLUMNS] for by_unit, _ in self._trends(leaves))
        return mixture(np.array([bootstrap.many_weak(each, self.multipliers) for each in trends]))

    def _baseline_risk(self) -> Floats:
        if self.searched.sample.risk is None:
            return np.zeros(DRAWS)
        return mixture(self._along(np.array([0]), np.array([1]))[:, 0])

    def _interactions(self) -> tuple[Floats, Floats, tuple[int, int, int] | None]:
        """Two columns may matter together though neither does alone.

        The evidence of all pairs, that of each column's best pair, and the best pair of all.
        """
        in_pairs = np.full((len(self.columns), DRAWS), bootstrap.UNTESTABLE)
        if not (paired := self._paired):
            return np.zeros(DRAWS), in_pairs, None
        first, second = np.triu_indices(len(paired), 1)
        factors = self._along(first + 2, second + 2)
        contrast, pair = divmod(int(factors[..., 0].argmax()), len(first))
        for at, column in enumerate(paired):
            in_pairs[column] = factors[:, (first == at) | (second == at)].max(axis=(0, 1))
        best = contrast, paired[first[pair]], paired[second[pair]]
        return mixture(mixture(factors)), in_pairs, best

    @cached_property
    def _paired(self) -> list[int]:
        ordered = [at for at, column in enumerate(self.columns) if column.ordered]
        return ordered if 2 <= len(ordered) <= MOST_PAIRED_COLUMNS else []

    @property
    def _blocks(self) -> int:
        """If any column is a trait of theirs, so are its products and a part of the risk."""
        return max(column.blocks for column in self.columns)

    @cached_property
    def _products(self) -> histograms.Products:
        ranks, units = {at: self.columns[at].ranks for at in self._paired}, self.multipliers.units
        root, by_block = self.root.centred, self._blocks > 0
        work = partial(histograms.products, root, self.contrasts, ranks, units, by_block)
        return self.searched.map_reduce(work)

    def _along(self, first: Ints, second: Ints) -> Floats:
        """Log Bayes factors of trends along products of signals, as (contrasts, pairs, draws)."""
        sums, factors = self._products, []
        total, squares = sums.plain[first, second], sums.squares[first, second]
        for by_unit, sized, square in zip(
            sums.by_unit, sums.sized, self.root.mean_squares, strict=True
        ):
            mean = sized[first, second] / sized[0, 0]
            centred = (by_unit[first, second] - np.outer(mean, by_unit[0, 0])) * (square > 0)
            floor = (squares - 2 * mean * total + mean**2 * sums.plain[0, 0]) * square
            z = bootstrap.of_few_units(self.multipliers.z(centred, floor), self._blocks)
            factors.append(bootstrap.log_factor(z))
        return np.array(factors)


def _conclude(
    ways: Floats, weights: Floats, support: Floats, leaves: list[Leaf], alpha: float
) -> Homogeneity:
    combined = mixture(ways, weights)
    p_value = float(bootstrap.p_values(combined[0], combined[NULL]))
    if (ways[:, 0] + np.log(weights)).argmax() == 0:
        raw = np.array([[each.raw_p_value for each in leaf.evidence] for leaf in leaves])
        p_value = max(p_value, float(raw.flat[support.argmax()]))
    return Homogeneity(p_value, support, float(np.quantile(combined[NULL], 1 - alpha)))
