"""The posterior of one term, which has one shape in one column, behind one gate.

A gate is a weight for each row, by which the term is multiplied.
"""

from dataclasses import dataclass

import numpy as np

from r2p_cli.arrays import Floats
from r2p_cli.estimators.sparse.grid import ShapeGrid

# Zellner's g, the prior variance of a term in squared standard errors: from faint to plain.
SIZES = np.array([10.0, 60.0, 1000.0])
SIZE_PRIORS = np.array([0.5, 0.35, 0.15])
KEPT = (SIZES / (1 + SIZES)).astype(np.float32)  # of a least-squares slope
# A set of categories: the chance that each is in it, and its distance from the rest as a z.
SET_SHARES, SET_Z = (
    each.ravel() for each in np.meshgrid([0.15, 0.33, 0.5, 0.67, 0.85], np.geomspace(2.5, 20, 10))
)
# Within a column of categories, the prior of one against the rest, of a set, and of each its own.
ONE, SET, EACH = 0.3, 0.4, 0.3
SET_PRIORS = SET / SET_Z / (1 / SET_Z).sum()  # small effects are the commoner
# Of the rows. In a cell under this size, a few rare outcomes would pass for a large effect.
SMALL_CELL = 0.03
FAR = 60  # a log ratio that counts as no chance: exp is slow where it underflows
TINY = 1e-300


@dataclass(frozen=True)
class Term:
    values: Floats  # the posterior mean, as (columns, gates, bins)
    chances: Floats  # that the term lies there, as (columns, gates). The rest is that it is absent


class Posterior:
    def __init__(self, grid: ShapeGrid, gates: Floats, weight: Floats, places: Floats) -> None:
        """`places` has the prior of each gate in any one column."""
        self.grid, self.gates, self.weight = grid, gates, weight
        self.weights = grid.sums(weight[:, None] * gates**2)
        self.total = np.maximum(self.weights.sum(axis=2, keepdims=True), TINY)
        self.means = self.weights @ grid.shapes / self.total
        spread = self.weights @ grid.shapes**2 - self.total * self.means**2
        # Under one row's worth, a shape is constant but for rounding.
        self.inverse = np.where(spread > 0.5, 1 / np.maximum(spread, 0.5), 0)
        priors = (grid.priors * np.where(grid.unordered, ONE, 1)[:, None])[:, None]
        priors = priors * np.minimum(spread / (SMALL_CELL * weight.sum()), 1) ** 2
        priors = np.log(np.maximum(priors * (self.inverse > 0), TINY))
        # With the part of each Bayes factor that the data cannot move. float32 is twice as quick.
        fixed = np.add.outer(np.log(SIZE_PRIORS) - np.log1p(SIZES) / 2, priors)
        self.shape_priors = fixed.astype(np.float32)
        self.place_priors = np.log(places)

    def given(self, residual: Floats) -> Term:
        """A term is as likely as not beforehand."""
        scores = (self.weight * residual)[:, None] * self.gates
        # The sandwich form, since the arms, and the sides of a gate, may differ in their noise.
        noise = np.sqrt(np.einsum("rg,rg->g", scores, scores)[:, None] / self.total[0]) + TINY
        sums = self.grid.sums(scores) / noise
        sums = sums - self.weights * (sums.sum(axis=2, keepdims=True) / self.total)
        evidence, values = self._shapes(sums)
        if (at := self.grid.unordered).any():
            own = sums[at], self.weights[at], self.total[at]
            models = [(evidence[at], values[at]), _sets(*own), _each(*own)]
            evidence[at], shares = normalize(np.array([each for each, _ in models]))
            values[at] = (shares[..., None] * np.array([each for _, each in models])).sum(axis=0)
        chances = normalize(np.append(evidence + self.place_priors, 0.0))[1][:-1]
        chances = chances.reshape(evidence.shape)
        return Term(noise * chances[..., None] * values, chances)

    def _shapes(self, sums: Floats) -> tuple[Floats, Floats]:
        """The log Bayes factor and the posterior mean, for each column and gate."""
        moments = sums @ self.grid.shapes
        slopes = moments * self.inverse
        logs = np.multiply.outer(KEPT / 2, (moments * slopes).astype(np.float32))
        logs += self.shape_priors
        top = logs.max(axis=0).max(axis=2, keepdims=True)
        logs -= top
        parts = np.exp(np.maximum(logs, -FAR, out=logs), out=logs)
        total = parts.sum(axis=0).sum(axis=2, keepdims=True, dtype=float)
        slopes *= np.einsum("s,scgk->cgk", KEPT, parts) / total
        evidence = (top + np.log(total))[..., 0]
        level = (slopes * self.means).sum(axis=2, keepdims=True)
        return evidence, slopes @ self.grid.shapes.swapaxes(1, 2) - level


def _sets(sums: Floats, weights: Floats, total: Floats) -> tuple[Floats, Floats]:
    """Each category is in the set or not by its own coin, so the sum over all sets is a product."""
    shape, used = sums.shape, weights.any(axis=(0, 1))
    sums, weights = sums[..., used], weights[..., used]
    share = SET_SHARES[:, None, None, None]
    gap = SET_Z[:, None, None, None] / np.sqrt(total * share * (1 - share))
    high, low = gap * (1 - share), -gap * share
    inside = np.log(share) + high * (sums - high * weights / 2)
    either = np.logaddexp(inside, np.log1p(-share) + low * (sums - low * weights / 2))
    evidence, shares = normalize(either.sum(axis=3) + np.log(SET_PRIORS)[:, None, None])
    values = np.zeros(shape)
    values[..., used] = (shares[..., None] * (low + gap * np.exp(inside - either))).sum(axis=0)
    return evidence, values


def _each(sums: Floats, weights: Floats, total: Floats) -> tuple[Floats, Floats]:
    """Normal random effects."""
    variance = SIZES[:, None, None, None] / total
    means = sums * variance / (1 + variance * weights)
    logs = (sums * means - np.log1p(variance * weights)).sum(axis=3) / 2
    evidence, shares = normalize(logs + np.log(EACH * SIZE_PRIORS)[:, None, None])
    return evidence, (shares[..., None] * means).sum(axis=0)


def normalize(logs: Floats) -> tuple[Floats, Floats]:
    """The log of the sum, and each part's share of it, along the first axis."""
    top = logs.max(axis=0)
    parts = np.exp(np.maximum(logs - top, -FAR))
    total = parts.sum(axis=0)
    return top + np.log(total), parts / total
