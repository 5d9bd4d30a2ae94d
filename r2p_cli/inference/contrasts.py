"""What an effect is: a difference between means, the log of their ratio, or a quotient of two."""

from dataclasses import dataclass

import numpy as np

from r2p_cli.arrays import Floats
from r2p_cli.inference.scores import Scores

NIL = 1e-9  # a denominator is a share or a count, so this much is only rounding


@dataclass(frozen=True)
class Contrast:
    weights: Floats  # of the cells
    relative: bool = False
    lever: int | None = None  # the cell whose predictions give each unit's leverage, as in a slope

    def is_defined(self, means: Floats) -> bool:
        return not self.relative or bool((means[self.weights != 0] > 0).all())

    def value(self, means: Floats) -> float:
        used = self.weights != 0
        return float(self.weights[used] @ (np.log(means[used]) if self.relative else means[used]))

    def gradient(self, means: Floats) -> Floats:
        """For the delta method."""
        return self.weights / np.where(means > 0, means, 1) if self.relative else self.weights

    def influence(self, scores: Scores) -> tuple[Floats, Floats]:
        """Each row's influence on the effect in these rows, and its share in that effect."""
        by_cell, sizes = scores.by_cell(), scores.sizes
        means = by_cell.sum(axis=0) / sizes.sum()
        if not self.is_defined(means):
            return np.zeros(len(scores)), sizes
        gradient = self.gradient(means)
        influence = by_cell @ gradient - sizes * (means @ gradient)
        if self.relative:  # a ratio of sums is mostly about the rows with high outcomes
            sizes = sizes * np.maximum(scores.predicted.mean(axis=1), means.mean() / 100)
        return influence, sizes


@dataclass(frozen=True, kw_only=True)
class Quotient(Contrast):
    """One weighted sum of the means over another."""

    below: Floats

    def is_defined(self, means: Floats) -> bool:
        return bool(abs(self.below @ means) > NIL)

    def value(self, means: Floats) -> float:
        return float(self.weights @ means / self._denominator(means))

    def gradient(self, means: Floats) -> Floats:
        return (self.weights - self.value(means) * self.below) / self._denominator(means)

    def influence(self, scores: Scores) -> tuple[Floats, Floats]:
        influence, sizes = super().influence(scores)
        shares = scores.by_cell() @ self.below
        return influence, shares * sizes.sum() / shares.sum() if influence.any() else sizes

    def _denominator(self, means: Floats) -> float:
        return float(self.below @ means) if self.is_defined(means) else NIL


def against_control(arms: int, relative: bool = False) -> list[Contrast]:
    """Each other arm against arm 0 or, with one arm, its mean."""
    one = np.eye(arms)
    return [Contrast(own - one[0], relative) for own in one[1:]] or [Contrast(one[0])]


def with_average(each: list[Contrast]) -> list[Contrast]:
    """Several treatments often share a modifier, which then shows best in their average."""
    weights = np.mean([contrast.weights for contrast in each], axis=0)
    return [*each, Contrast(weights, each[0].relative)] if len(each) > 1 else each
