"""What an effect is: a weighted sum of the means on the scale of a link, or a quotient of two."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from r2p_cli.arrays import Floats
from r2p_cli.inference.scores import Centre, Scores

NIL = 1e-9  # a denominator is a share or a count, so this much is only rounding


class Link:
    """The scale on which means are compared, as in a generalized linear model: here their own."""

    def __call__(self, means: Floats) -> Floats:
        return means

    def is_defined(self, means: Floats) -> bool:
        return True

    def mu_eta(self, means: Floats) -> Floats | float:
        """The derivative of each mean by its linked value."""
        return 1.0

    def shares(self, scores: Scores, centre: Centre) -> Floats | None:
        return scores.uneven_sizes


class LogLink(Link):
    def __call__(self, means: Floats) -> Floats:
        return np.log(means)

    def is_defined(self, means: Floats) -> bool:
        return bool((means > 0).all())

    def mu_eta(self, means: Floats) -> Floats:
        return np.where(means > 0, means, 1)

    def shares(self, scores: Scores, centre: Centre) -> Floats:
        # A ratio of sums is mostly about the rows with high outcomes.
        return scores.sizes * np.maximum(scores.predicted.mean(axis=1), centre.means.mean() / 100)


IDENTITY, LOG = Link(), LogLink()


@dataclass(frozen=True)
class Contrast:
    weights: Floats  # of the cells
    link: Link = IDENTITY
    lever: int | None = None  # the cell whose predictions give each unit's leverage, as in a slope

    def is_defined(self, means: Floats) -> bool:
        return self.link.is_defined(means[self.weights != 0])

    def value(self, means: Floats) -> float:
        used = self.weights != 0
        return float(self.weights[used] @ self.link(means[used]))

    def gradient(self, means: Floats) -> Floats:
        """For the delta method."""
        return self.weights / self.link.mu_eta(means)

    def influence(self, scores: Scores, centre: Centre) -> Floats:
        """Each row's influence on the effect in the rows that gave the `centre`."""
        if not self.is_defined(means := centre.means):
            return np.zeros(len(scores))
        gradient = self.gradient(means)
        return scores.along(gradient, centre, less=float(means @ gradient))

    def shares(self, scores: Scores, centre: Centre) -> Floats | None:
        """Each row's share in that effect, up to a factor. None if alike for all."""
        is_defined = self.is_defined(centre.means)
        return self.link.shares(scores, centre) if is_defined else scores.uneven_sizes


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


def against_control(arms: int, link: Link = IDENTITY) -> list[Contrast]:
    """Each other arm against arm 0 or, with one arm, its mean."""
    one = np.eye(arms)
    return [Contrast(own - one[0], link) for own in one[1:]] or [Contrast(one[0])]


def with_average(each: list[Contrast]) -> list[Contrast]:
    """Several treatments often share a modifier, which then shows best in their average."""
    if len(each) == 1:
        return each
    average = replace(each[0], weights=np.mean([own.weights for own in each], axis=0))
    if isinstance(average, Quotient):
        below = np.mean([cast(Quotient, own).below for own in each], axis=0)
        average = replace(average, below=below)
    return [*each, average]
