"""Correct the subgroups' means for the winner's curse, where the same rows chose the subgroups.

A split was chosen because its two sides looked far apart. Their gap is shrunk by the optimism of
that choice, and the interval widens by as much again, since the correction is itself a guess.
All gaps are moved at once, by the likeliest change in the means that gives each its new size: one
by one, every split above a noisy subgroup would take its bias out of that subgroup again.
Each arm's mean over all subgroups stays as it is, since nothing was selected to get it.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammaln

from r2p_cli.arrays import Floats, Ints, Mask
from r2p_cli.inference.contrasts import Contrast
from r2p_cli.inference.group_tests import side_weights
from r2p_cli.inference.means import ArmMeans

DRAWS = 400  # in opposite pairs: the optimism is then right to about 0.05 standard errors
# The z squared of the best of the hundreds of cuts on offer, where none is real.
NULL_MAX_Z_SQUARED = 8.0

# The prior of a list of categories falls as its length to this power: three in five name just one.
SHORTER_LISTS = 2


@dataclass(frozen=True)
class SplitChoice:
    """How a split came to be made."""

    p_value: float  # allowing for the search
    contrast: Contrast
    left_rows: Floats  # in each bin of the column
    right_rows: Floats
    ordered: bool
    # How closely the noise that placed the cut follows that of the reported gap. Clipped scores
    # follow it less, and a cut along a trend's line does not follow it at all.
    correlation: float = 1.0
    competitors: tuple[float, ...] = ()  # the z of the columns that it beat, to allow for that too
    predicted_gap: float | None = None  # left less right, if only the estimator asked for the split

    @property
    def is_tested(self) -> bool:
        return self.predicted_gap is None


def log_prior_of_set(members: Ints, categories: int) -> Floats:
    """Of one way to part the categories in two. A list must earn each name on it."""
    named = np.minimum(members, categories - members)
    lists = gammaln(categories + 1) - gammaln(named + 1) - gammaln(categories - named + 1)
    lengths = np.arange(1.0, categories // 2 + 1) ** -SHORTER_LISTS
    return -SHORTER_LISTS * np.log(named) - np.log(lengths.sum()) - lists


def correct(means: ArmMeans, splits: Iterable[tuple[SplitChoice, Mask, Mask]]) -> ArmMeans:
    """Each split comes with the leaves on its left and on its right."""
    gradients, shifts, variances = [], [], []
    for choice, *sides in splits:
        gap, gradient = _gap(means, choice.contrast, sides)
        std_error = np.sqrt(max(float(gradient @ means.covariance @ gradient), 0))
        if std_error > 0:
            target = choice.predicted_gap or 0.0
            z = abs(gap - target) / std_error
            shrinkage, extra_variance = _shrinkage(z, choice) if choice.is_tested else _untested(z)
            gradients.append(gradient / std_error)
            shifts.append(np.sign(gap - target) * shrinkage)
            variances.append(extra_variance)
    if not gradients:
        return means
    for gradient in np.kron(means.sizes, np.eye(means.value.shape[1])):
        if (variance := gradient @ means.covariance @ gradient) > 0:
            gradients.append(gradient / np.sqrt(variance))
    with_gaps = means.covariance @ np.transpose(gradients)
    per_z = (with_gaps @ np.linalg.pinv(gradients @ with_gaps))[:, : len(shifts)]
    return replace(
        means,
        value=means.value - (per_z @ shifts).reshape(means.value.shape),
        covariance=means.covariance + (per_z * variances) @ per_z.T,
    )


def _gap(means: ArmMeans, contrast: Contrast, sides: list[Mask]) -> tuple[float, Floats]:
    gap, gradient = 0.0, np.zeros(means.value.shape)
    for sign, side in zip((1, -1), sides, strict=True):
        weights = side_weights(means.sizes, side)
        if not contrast.is_defined(own := weights @ means.value):
            return 0.0, np.zeros(means.value.size)
        gap += sign * contrast.value(own)
        gradient += sign * np.outer(weights, contrast.gradient(own))
    return gap, gradient.ravel()


def _shrinkage(z: float, choice: SplitChoice) -> tuple[float, float]:
    """How much of z is selection bias, and the variance of that. The split may be false."""
    follows = choice.correlation
    optimism = follows * _cut_optimism(z / follows, choice) if follows > 0 else 0.0
    if choice.competitors:  # the best of n draws grows as the root of log n, so the squares add
        optimism = float(np.hypot(optimism, _column_optimism(z, choice.competitors)))
    real, p = max(z - optimism, 0.0), min(max(choice.p_value, 1e-300), 1 / math.e)
    odds = -math.e * p * np.log(p)  # of no difference (Sellke, Bayarri and Berger 2001)
    null = odds / (1 + odds)
    shrinkage = z - (1 - null) * real
    return shrinkage, shrinkage**2 + null * (1 - null) * real**2


def _untested(z: float) -> tuple[float, float]:
    """The estimator's gap stands, but for any departure beyond chance (James and Stein)."""
    shrinkage = z if z**2 <= NULL_MAX_Z_SQUARED else NULL_MAX_Z_SQUARED / z
    return shrinkage, shrinkage**2


def _column_optimism(z: float, competitors: tuple[float, ...]) -> float:
    """A parametric bootstrap of the best column, were each as strong as it looked."""
    noise = np.random.default_rng(0).standard_normal((DRAWS // 2, 1 + len(competitors)))
    noise = np.vstack([noise, -noise])
    return float(
        noise[np.arange(DRAWS), (noise + np.array([z, *competitors])).argmax(axis=1)].mean()
    )


def _cut_optimism(z: float, choice: SplitChoice) -> float:
    """A parametric bootstrap of the best cut of this column, were the chosen one the truth."""
    counts = choice.left_rows + choice.right_rows
    left, counts = choice.left_rows[counts > 0], counts[counts > 0] + 0.0
    truth = left - counts * left.sum() / counts.sum()
    truth = np.tile(truth * z / np.sqrt(truth @ (truth / counts)), (DRAWS, 1))
    noise = np.random.default_rng(0).standard_normal((DRAWS // 2, len(counts))) * np.sqrt(counts)
    noise = np.vstack([noise, -noise])
    noise -= np.outer(noise.sum(axis=1), counts / counts.sum())
    order = np.tile(np.arange(len(counts)), (DRAWS, 1))
    prior: Floats | float = 0.0
    if not choice.ordered:
        order = np.argsort((truth + noise) / np.sqrt(counts), axis=1)
        prior = log_prior_of_set(np.arange(1, len(counts)), len(counts))
    below = counts[order].cumsum(axis=1)[:, :-1]
    scale = np.sqrt(below * (1 - below / counts.sum()))
    real, error = (
        np.take_along_axis(a, order, 1).cumsum(axis=1)[:, :-1] / scale for a in (truth, noise)
    )
    best = np.arange(DRAWS), ((real + error) ** 2 / 2 + prior).argmax(axis=1)
    return max(float(np.mean(np.sign(real + error)[best] * error[best])), 0.0)
