"""Is the effect constant within each leaf of a tree? If not, where and along which column?"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from r2p_cli.arrays import Floats, Ints, Mask
from r2p_cli.inference.contrasts import Contrast
from r2p_cli.inference.scores import Scores
from r2p_cli.search import flips
from r2p_cli.search.flips import Coded, ColumnEvidence, Influence, Multipliers, mixture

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
WINSORIZE_AT = 3  # standard deviations: normal noise is all but untouched
TAILS_DIFFER_Z = 1.65  # a test at 10%, since needless caution costs only power
# Where the covariates give the outcome exactly, all that varies in the scores is the estimator's
# error. It was learnt from the same arms, so flips understate it. Scores whose root sum of squares
# is under this share of the outcome's SD count as constant. In simulations such error misled up to
# 0.02, and a real effect is lost only if its SD in 1,000 rows is under 0.3% of the outcome's.
RESOLUTION = 0.1


@dataclass(frozen=True)
class Leaf:
    """One entry for each contrast of the arms."""

    influences: list[Influence]
    evidence: list[ColumnEvidence]
    prior: Floats


@dataclass(frozen=True)
class Homogeneity:
    p_value: float
    support: Floats  # (leaves, contrasts, columns): the log evidence for a split there
    critical: float  # support that would reject on its own
    trending: Mask | None = None  # (contrasts, columns): where a trend is the likelier shape
    interaction: tuple[int, int, Floats] | None = None  # contrast, column, and its partner


class HomogeneityTest:
    def __init__(
        self,
        columns: Sequence[Coded],
        scores: Scores,
        contrasts: list[Contrast],
        rng: np.random.Generator,
        threads: int = 1,
    ) -> None:
        self.columns, self.scores, self.contrasts = columns, scores, contrasts
        self.threads = threads
        self.multipliers = Multipliers(len(scores), scores.cluster, rng)
        self.robust = _winsorized(scores, contrasts)
        outcome = scores.predicted[np.arange(len(scores)), scores.arm] + scores.residual[:, 0]
        self.resolution = RESOLUTION * outcome.std() * scores.sizes.mean()
        self.root = self.leaf(np.arange(len(scores)))

    def leaf(self, rows: Ints) -> Leaf:
        raw, robust = (each.take(rows).within_blocks() for each in (self.scores, self.robust))
        influences, prior = [], []
        means = raw.by_cell().sum(axis=0) / raw.sizes.sum()
        for contrast in self.contrasts:
            influence, size = contrast.influence(raw)
            clipped = influence if self.robust is self.scores else contrast.influence(robust)[0]
            per_outcome = np.abs(contrast.gradient(means)[: raw.arms]).max()
            if np.linalg.norm(influence) < self.resolution * per_outcome:
                influence = clipped = np.zeros(len(rows))
            influences.append(Influence(rows, clipped, influence, size))
            # A large effect is likelier to vary than none is (Cox 1984).
            effect = contrast.value(means) if contrast.is_defined(means) else 0.0
            prior.append(np.sqrt(effect**2 * len(rows) + 9 * np.mean(clipped**2)) + 1e-300)
        evidence = [
            flips.column_evidence(self.columns, i, self.multipliers, self.threads)
            for i in influences
        ]
        return Leaf(influences, evidence, np.array(prior))

    def modifiers(self) -> tuple[Floats, Floats]:
        """Each column's evidence, and its p-value corrected for all (Westfall and Young 1993)."""
        factors = np.array([each.log_factor for each in self.root.evidence])
        by_column, best = mixture(factors), factors[:, :, 0].argmax(axis=0)
        raw = np.array([each.raw_p_value for each in self.root.evidence])
        corrected = flips.p_values(by_column[:, 0], by_column[:, 1:].max(axis=0))
        return by_column[:, 0], np.maximum(corrected, raw[best, np.arange(len(best))])

    def at_root(self, alpha: float) -> Homogeneity:
        factors = np.array([each.log_factor for each in self.root.evidence])
        pairs, interaction = self._interactions()
        ways = np.array(
            [mixture(mixture(factors)), self._many_weak([self.root]), pairs, self._baseline_risk()]
        )
        weights = np.array([ONE_COLUMN, MANY_COLUMNS, INTERACTION, BASELINE_RISK])
        support = factors[None, :, :, 0] + np.log(ONE_COLUMN / factors[:, :, 0].size)
        result = _conclude(ways, weights, support, [self.root], alpha)
        best = (ways[:, 0] + np.log(weights)).argmax()
        if best == 2:
            return replace(result, interaction=interaction)
        # That the effect varies somehow is no reason to split on any column at all.
        loose = max(alpha, BACKED_AMONG_MANY)
        for_risk = loose if result.p_value <= BEYOND_DOUBT * alpha else alpha
        needed = {0: 2 * alpha, 1: loose, 3: for_risk}[int(best)]
        backed = self.modifiers()[1] <= needed
        return replace(result, support=np.where(backed, support, -np.inf))

    def within(
        self, leaves: list[Leaf], used: set[int], graded: set[int], alpha: float
    ) -> Homogeneity:
        """The tree splits on the `used` columns, and follows a trend along the `graded`."""
        prior = np.array([leaf.prior for leaf in leaves])
        factors = np.array([[each.log_factor for each in leaf.evidence] for leaf in leaves])
        local = mixture(mixture(np.moveaxis(factors, 2, 0)).reshape(prior.size, -1), prior.ravel())
        is_used, is_graded = (np.isin(range(len(self.columns)), list(s)) for s in (used, graded))
        trends = self._continued_trends(leaves, is_used)
        on_columns = (
            TREND_GOES_ON * is_used / len(used) + NEW_TREND / len(is_used) + TREND_SEEN * is_graded
        )
        ways = np.array([local, mixture(mixture(trends), on_columns), self._many_weak(leaves)])
        weights = np.array([IN_ONE_LEAF, on_columns.sum(), MANY_COLUMNS])
        in_leaf = (
            factors[..., 0] + np.log(IN_ONE_LEAF * prior / prior.sum() / len(is_used))[..., None]
        )
        pooled = trends[..., 0] + np.log(on_columns / len(trends))
        result = _conclude(
            ways, weights, np.logaddexp(in_leaf, pooled) - np.log(weights.sum()), leaves, alpha
        )
        return replace(result, trending=(pooled > in_leaf.max(axis=0)) & is_used)

    def trend(self, contrast: int, column: int) -> Floats:
        """Each row's effect on the line that fits best along this column."""
        signal = self.columns[column].by_row()
        signal -= signal.mean()
        return signal * (signal @ self.root.influences[contrast].robust) / (signal @ signal)

    def _continued_trends(self, leaves: list[Leaf], is_used: Mask) -> Floats:
        """Along a column that was split, a trend should go the way that the leaves' effects do."""
        factors = []
        for (by_unit, floor), whole in zip(self._trends(leaves), self.root.evidence, strict=True):
            z = self.multipliers.z(by_unit, floor)
            between = np.sign(whole.trend.sum(axis=1) - by_unit.sum(axis=1)) * is_used
            factors.append(flips.log_factor(z) + np.log1p(0.9 * between[:, None] * np.sign(z)))
        return np.array(factors)

    def _trends(self, leaves: list[Leaf]) -> list[tuple[Floats, Floats]]:
        """For each contrast, the columns' trends pooled over the leaves, and their floors."""
        return [
            (np.sum([e.trend for e in own], axis=0), np.sum([e.trend_floor for e in own], axis=0))
            for own in zip(*(leaf.evidence for leaf in leaves), strict=True)
        ]

    def _many_weak(self, leaves: list[Leaf]) -> Floats:
        trends = (by_unit[:MOST_WEAK_COLUMNS] for by_unit, _ in self._trends(leaves))
        return mixture(np.array([flips.many_weak(each, self.multipliers) for each in trends]))

    def _baseline_risk(self) -> Floats:
        baseline = self.scores.predicted[:, : self.scores.arms].mean(axis=1)
        _, place, ties = np.unique(baseline, return_inverse=True, return_counts=True)
        if len(ties) == 1:
            return np.zeros(flips.FLIPS + 1)
        rank = (ties.cumsum() - ties / 2)[place]
        return mixture(self._along([rank])[:, 0])

    def _interactions(self) -> tuple[Floats, tuple[int, int, Floats] | None]:
        """Two columns may matter together though neither does alone."""
        ordered = [at for at, column in enumerate(self.columns) if column.ordered]
        if not 2 <= len(ordered) <= MOST_PAIRED_COLUMNS:
            return np.zeros(flips.FLIPS + 1), None
        ranks = {at: self.columns[at].by_row() for at in ordered}
        pairs = list(combinations(ordered, 2))
        factors = self._along([ranks[first] * ranks[second] for first, second in pairs])
        contrast, pair = divmod(int(factors[..., 0].argmax()), len(pairs))
        return mixture(mixture(factors)), (contrast, pairs[pair][0], ranks[pairs[pair][1]])

    def _along(self, signals: list[Floats]) -> Floats:
        """Log Bayes factors of trends over all rows, as (contrasts, signals, flips)."""
        factors = []
        for each in self.root.influences:
            by_unit, floor = [], []
            for signal in signals:
                centered = signal - signal @ each.size / each.size.sum()
                by_unit.append(self.multipliers.by_unit(each.rows, centered * each.robust))
                floor.append(centered @ centered * np.mean(each.robust**2))
            factors.append(flips.log_factor(self.multipliers.z(np.array(by_unit), floor)))
        return np.array(factors)


def _conclude(
    ways: Floats, weights: Floats, support: Floats, leaves: list[Leaf], alpha: float
) -> Homogeneity:
    combined = mixture(ways, weights)
    p_value = float(flips.p_values(combined[0], combined[1:]))
    if (ways[:, 0] + np.log(weights)).argmax() == 0:
        raw = np.array([[each.raw_p_value for each in leaf.evidence] for leaf in leaves])
        p_value = max(p_value, float(raw.flat[support.argmax()]))
    return Homogeneity(p_value, support, float(np.quantile(combined[1:], 1 - alpha)))


def _winsorized(scores: Scores, contrasts: list[Contrast]) -> Scores:
    """Heavy tails hide an effect's variation. They are clipped, if they are alike in all arms."""
    if scores.residual.shape[1] > 1:  # clipping each would change how they go together
        return scores
    limit = WINSORIZE_AT * scores.residual.std()
    clipped = np.clip(scores.residual, -limit, limit)
    share = scores.weights / np.bincount(scores.arm, scores.weights)[scores.arm]
    excess = (scores.residual - clipped)[:, 0] * share
    for contrast in contrasts:
        both = contrast.weights[scores.arm] * np.array([excess, np.sign(excess) * share])
        if (np.abs(both.sum(axis=1)) > TAILS_DIFFER_Z * np.linalg.norm(both, axis=1)).any():
            return scores
    return replace(scores, residual=clipped) if excess.any() else scores
