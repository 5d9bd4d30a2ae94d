"""The Gaussian process's covariance, and its marginal likelihood with gradients.

An outcome is the sum of an intercept per arm, a linear baseline, a linear effect, two smooth
(RBF) functions that each arm takes with its own signed loading, and noise. The linear parts
carry a trend past the edge of the data, where an RBF alone falls back to the mean.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from r2p_cli.arrays import Floats, Ints, Mask

INTERCEPT_VARIANCE = 4.0  # vague, for a standardized outcome
LOADINGS, NOISES = 4, 3  # how many of each lead the flat list of hyperparameters


@dataclass(frozen=True)
class TrainingRows:
    """Standardized training rows."""

    x: Floats
    side: Floats  # -0.5 for control and 0.5 for treated; 0 with one arm
    y: Floats
    cluster: Ints | None = None

    @property
    def arm(self) -> Ints:
        return (self.side > 0).astype(np.intp)

    def take(self, rows: Ints) -> "TrainingRows":
        cluster = None if self.cluster is None else self.cluster[rows]
        return TrainingRows(self.x[rows], self.side[rows], self.y[rows], cluster)


@dataclass(frozen=True)
class Kernel:
    """The hyperparameters or, in the same shape, a gradient with respect to their vector."""

    loading: Floats  # (2, 2): for each RBF, the arms' mean loading and their difference
    noise: Floats  # deviations of a control row, a treated row, and a cluster's shared shift
    relevance: Floats  # (2, columns): each RBF's inverse length scales
    slope: Floats  # (2, columns): deviations of the baseline's and the effect's slopes

    @classmethod
    def from_flat(cls, flat: Floats) -> "Kernel":
        loading, noise, scales = np.split(flat, [LOADINGS, LOADINGS + NOISES])
        relevance, slope = scales.reshape(2, 2, -1)
        return cls(loading.reshape(2, 2), noise, relevance, slope)

    @classmethod
    def from_vector(cls, vector: Floats) -> "Kernel":
        """From the optimizer's form, which holds logarithms of all but the loadings."""
        return cls.from_flat(np.concatenate([vector[:LOADINGS], np.exp(vector[LOADINGS:])]))

    def flat(self) -> Floats:
        return np.concatenate([part.ravel() for part in vars(self).values()])

    def to_vector(self) -> Floats:
        flat = self.flat()
        return np.concatenate([flat[:LOADINGS], np.log(flat[LOADINGS:])])

    def loadings(self, side: Floats) -> Floats:
        return self.loading[:, :1] + self.loading[:, 1:] * side

    def linear_basis(self, x: Floats, side: Floats) -> Floats:
        """Baseline slopes, effect slopes, and the two intercepts."""
        intercepts = np.sqrt(INTERCEPT_VARIANCE) * np.column_stack([np.ones(len(x)), side])
        return np.hstack([x * self.slope[0], x * self.slope[1] * side[:, None], intercepts])

    def between(self, x: Floats, side: Floats, other_x: Floats, other_side: Floats) -> Floats:
        """The covariance of expected outcomes, without noise."""
        total = self.linear_basis(x, side) @ self.linear_basis(other_x, other_side).T
        for scales, left, right in zip(
            self.relevance, self.loadings(side), self.loadings(other_side), strict=True
        ):
            total += _rbf(x * scales, other_x * scales) * np.outer(left, right)
        return total

    def add_noise(self, covariance: Floats, rows: TrainingRows) -> Floats:
        covariance[np.diag_indices(len(rows.y))] += self.noise[rows.arm] ** 2
        if rows.cluster is not None:
            covariance += self.noise[2] ** 2 * _same_cluster(rows.cluster)
        return covariance


def negative_log_likelihood(kernel: Kernel, rows: TrainingRows) -> tuple[float, Kernel]:
    """Up to a constant, with its gradient."""
    basis, loadings = kernel.linear_basis(rows.x, rows.side), kernel.loadings(rows.side)
    smooth = [_rbf(rows.x * scales, rows.x * scales) for scales in kernel.relevance]
    covariance = basis @ basis.T
    for rbf, loading in zip(smooth, loadings, strict=True):
        covariance += rbf * np.outer(loading, loading)
    precision, log_determinant = invert(kernel.add_noise(covariance, rows))
    weights = precision @ rows.y
    # Any parameter's derivative is half the sum of `pull` times the covariance's derivative.
    pull = precision - np.outer(weights, weights)
    by_loading, by_relevance = zip(
        *(
            _rbf_gradient(pull * rbf, loading, scales, rows)
            for rbf, loading, scales in zip(smooth, loadings, kernel.relevance, strict=True)
        ),
        strict=True,
    )
    gradient = Kernel(
        loading=np.array(by_loading),
        noise=_noise_gradient(pull, rows) * kernel.noise**2,
        relevance=np.array(by_relevance),
        slope=((pull @ basis) * basis).sum(axis=0)[:-2].reshape(2, -1),
    )
    return float(rows.y @ weights + log_determinant) / 2, gradient


def invert(covariance: Floats) -> tuple[Floats, float]:
    """The inverse and the log determinant. Overwrites its argument."""
    # The transpose is the same matrix in the memory order that LAPACK takes without a copy.
    factor, failed = lapack.dpotrf(covariance.T, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("The Gaussian process's covariance is not positive definite.")
    log_determinant = 2 * float(np.log(factor.diagonal()).sum())
    lower, _ = lapack.dpotri(factor, lower=True, overwrite_c=True)
    inverse = lower.T + lower
    inverse[np.diag_indices(len(inverse))] /= 2
    return inverse, log_determinant


def _rbf(left: Floats, right: Floats) -> Floats:
    exponent = left @ right.T
    exponent -= (left**2).sum(axis=1)[:, None] / 2
    exponent -= (right**2).sum(axis=1) / 2
    return np.exp(exponent, out=exponent)


def _rbf_gradient(
    pulled: Floats, loading: Floats, scales: Floats, rows: TrainingRows
) -> tuple[Floats, Floats]:
    by_row = pulled @ loading
    loaded = rows.x * loading[:, None]
    # Expanding (a - b)² spares a rows x rows x columns array of differences.
    cross = ((pulled @ loaded) * loaded).sum(axis=0)
    squares = (by_row * loading) @ rows.x**2
    return np.array([by_row.sum(), by_row @ rows.side]), scales**2 * (cross - squares)


def _noise_gradient(pull: Floats, rows: TrainingRows) -> Floats:
    shared = 0.0 if rows.cluster is None else pull[_same_cluster(rows.cluster)].sum()
    return np.append(np.bincount(rows.arm, pull.diagonal(), minlength=2), shared)


def _same_cluster(cluster: Ints) -> Mask:
    return cluster[:, None] == cluster
