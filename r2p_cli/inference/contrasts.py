"""What an effect is: a difference between means, the log of their ratio, or a quotient of two."""

from dataclasses import dataclass

import numpy as np

from r2p_cli.arrays import Floats
from r2p_cli.inference.scores import Centre, Scores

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

    def influence(self, scores: Scores, centre: Centre) -> Floats:
        """Each row's influence on the effect in the rows that gave the `centre`."""
        if not self.is_defined(means := centre.means):
            return np.zeros(len(scores))
        gradient = self.gradient(means)
        return scores.along(gradient, centre, less=float(means @ gradient))

    def shares(self, scores: Scores, centre: Centre) -> Floats | None:
        """Each row's share in that effect, up to a factor. None if alike for all."""
        if not (self.relative and self.is_defined(centre.means)):
            return scores.size
        # A ratio of sums is mostly about the rows with high outcomes.
        return scores.sizes * np.maximum(scores.predicted.mean(axis=1), centre.means.mean() / 100)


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

    def shares(self, scores: Scores, centre: Centre) -> Floats | None:
        return scores.along(self.below, centre) if self.is_defined(centre.means) else scores.size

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
