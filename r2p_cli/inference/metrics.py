"""The paper's measures of a partition, for rows whose true effect is known."""

from dataclasses import dataclass

import numpy as np

from r2p_cli.arrays import Floats, Ints
from r2p_cli.inference.distribution import Distribution
from r2p_cli.model.evaluation import SubgroupTruth, Truth


@dataclass(frozen=True)
class _Subgroup:
    n: int
    mean: float  # of the true effects
    squares: float  # about that mean
    effects: Distribution
    totals: Floats  # of the intervals' widths, of those that cover, and of the squared errors

    @classmethod
    def of(cls, truth: Floats, per_row: Floats) -> "_Subgroup":
        rows, effects = len(truth), Distribution.of(truth, np.ones(len(truth)))
        return cls(rows, float(truth.mean()), rows * float(truth.var()), effects, per_row.sum(1))

    def __add__(self, other: "_Subgroup") -> "_Subgroup":
        n, gap = self.n + other.n, other.mean - self.mean
        squares = self.squares + other.squares + gap**2 * self.n * other.n / n
        mean, effects = self.mean + gap * other.n / n, self.effects + other.effects
        return _Subgroup(n, mean, squares, effects, self.totals + other.totals)


@dataclass(frozen=True)
class TruthSums:
    """They add across batches."""

    subgroups: dict[int, _Subgroup]

    @classmethod
    def of(
        cls, subgroup: Ints, truth: Floats, estimate: Floats, low: Floats, high: Floats
    ) -> "TruthSums":
        per_row = np.array([high - low, (low <= truth) & (truth <= high), (estimate - truth) ** 2])
        places = ((number, subgroup == number) for number in np.unique(subgroup).tolist())
        return cls({number: _Subgroup.of(truth[own], per_row[:, own]) for number, own in places})

    def __add__(self, other: "TruthSums") -> "TruthSums":
        both = self.subgroups.keys() & other.subgroups.keys()
        shared = {number: self.subgroups[number] + other.subgroups[number] for number in both}
        return TruthSums(self.subgroups | other.subgroups | shared)

    def metrics(self, column: str, has_estimates: bool = True) -> Truth:
        """Subgroups count alike whatever their size. Without estimates, only widths are known."""
        numbers = sorted(self.subgroups)
        parts = [self.subgroups[number] for number in numbers]
        groups = [
            SubgroupTruth(number, own.n, own.mean, own.squares / own.n, None)
            for number, own in zip(numbers, parts, strict=True)
        ]
        for group, own in zip(groups, parts, strict=True) if has_estimates else ():
            group.coverage = float(own.totals[1] / own.n)
        whole, within = sum(parts[1:], parts[0]), float(np.mean([g.variance for g in groups]))
        width, coverage, squared_error = (whole.totals / whole.n).tolist()
        return Truth(
            column,
            v_across=float(np.var([group.mean for group in groups])),
            v_in=within,
            v_in_normalized=within * whole.n / whole.squares
            if np.ptp(whole.effects.values)
            else None,
            overlap=_overlap(np.array([own.effects.quantiles([0.2, 0.8]) for own in parts])),
            root_pehe=squared_error**0.5 if has_estimates else None,
            width=width,
            coverage=coverage if has_estimates else None,
            subgroups=groups,
        )


def _overlap(ranges: Floats) -> float:
    """The length that the subgroups' 20th to 80th percentile ranges share, summed over pairs."""
    low, high = ranges.T
    shared = np.minimum.outer(high, high) - np.maximum.outer(low, low)
    return float(np.triu(np.maximum(shared, 0), k=1).sum())
