"""The paper's impurity, both exactly and from histograms."""

from dataclasses import dataclass

import numpy as np

from r2p_cli.arrays import Floats, Ints
from r2p_cli.binning import MAX_BINS, count_edges_below
from r2p_cli.search.criteria import NodeScorer, cross_count

COARSE_BINS = 96  # those of both arms must fit in a byte


@dataclass(frozen=True)
class ConfidentHomogeneity:
    """The paper's criterion, n (λ W + (1 - λ) S).

    W is the width of the conformal interval. S is how far the estimated effects lie from their
    mean, beyond a looser conformal band.
    """

    estimate: Floats
    arm: Ints
    arms: int
    residual: Floats  # absolute, and out of sample
    lambda_: float
    alpha: float
    beta: float

    @property
    def levels(self) -> tuple[float, float]:
        """Each arm's coverage for the width, and for the band."""
        return (1 - self.alpha) ** (1 / self.arms), (1 - self.beta) ** (1 / self.arms)

    def impurity(self, rows: Ints) -> float:
        residual, arm, estimate = self.residual[rows], self.arm[rows], self.estimate[rows]
        reach = np.zeros(2)
        for number in range(self.arms):
            own = residual.compress(arm == number)  # several times faster than a boolean index
            ranks = _rank(np.array([len(own)]), np.array(self.levels))
            own.sort()  # numpy's vectorized sort beats a partition at two ranks
            reach += np.where(ranks > 0, own[ranks - 1], 0.0)
        beyond = np.maximum(np.abs(estimate - estimate.mean()) - reach[1], 0).sum()
        return float(self.lambda_ * 2 * reach[0] * len(rows) + (1 - self.lambda_) * beyond)

    def scorer(self, rows: Ints) -> NodeScorer:
        residual, arm = self.residual[rows], self.arm[rows]
        exact = len(rows) <= MAX_BINS
        even = np.linspace(0, 1, COARSE_BINS + 1)[1:-1]
        slots = np.empty(len(rows), np.uint8)
        sizes: list[Floats] = []
        for number in range(self.arms):
            own = np.flatnonzero(arm == number)
            # The width hangs on the largest residuals, so the bins narrow towards them.
            codes, means = _coarsen(residual[own], None if exact else 1 - even[::-1] ** 2)
            slots[own] = codes + sum(map(len, sizes))
            sizes.append(means)
        effect_slots, effects = _coarsen(self.estimate[rows], None if exact else even)
        return _BandScorer(self, slots, sizes, effect_slots, effects)


@dataclass(frozen=True)
class _BandScorer:
    criterion: ConfidentHomogeneity
    residual_slots: Ints  # the arms' residual bins, end to end
    sizes: list[Floats]  # per arm, the residual that each bin stands for
    effect_slots: Ints
    effects: Floats

    def histogram(self, codes: Ints, bins: int) -> Floats:
        residuals = cross_count(codes, bins, self.residual_slots, sum(map(len, self.sizes)))
        counts = [part.sum(axis=1) for part in self._by_arm(residuals)]
        effects = cross_count(codes, bins, self.effect_slots, len(self.effects))
        return np.column_stack([*counts, residuals, effects]).astype(float)

    def impurities(self, sums: Floats) -> Floats:
        arms, weight = self.criterion.arms, self.criterion.lambda_
        half_width, band = np.zeros((2, len(sums)))
        for number, counts in enumerate(self._by_arm(sums[:, arms:])):
            running = counts.cumsum(axis=1)
            for reach, level in zip((half_width, band), self.criterion.levels, strict=True):
                rank = _rank(running[:, -1], level)
                slot = (running >= rank[:, None]).argmax(axis=1)
                reach += np.where(rank > 0, self.sizes[number][slot], 0.0)
        counts = sums[:, -len(self.effects) :]
        rows = counts.sum(axis=1)
        mean = counts @ self.effects / rows
        beyond = np.maximum(np.abs(self.effects - mean[:, None]) - band[:, None], 0)
        return weight * 2 * half_width * rows + (1 - weight) * np.einsum("ij,ij->i", beyond, counts)

    def _by_arm(self, lines: Floats) -> list[Floats]:
        return np.split(lines, np.cumsum([len(sizes) for sizes in self.sizes]), axis=1)[:-1]


def _rank(count: Floats | Ints, level: Floats | float) -> Ints:
    """The conformal rank, or the largest there is."""
    return np.minimum(np.ceil((count + 1) * level - 1e-9), count).astype(int)


def _coarsen(values: Floats, quantiles: Floats | None) -> tuple[Ints, Floats]:
    """Each value's bin and each bin's mean. Without quantiles, a bin per distinct value."""
    if quantiles is None:
        distinct, ranks = np.unique(values, return_inverse=True)
        return ranks.astype(np.uint8), distinct
    edges = np.unique(np.quantile(values[:: len(values) // 20_000 + 1], quantiles))
    codes = count_edges_below(edges, values)
    return codes, np.bincount(codes, values) / np.maximum(np.bincount(codes), 1)
