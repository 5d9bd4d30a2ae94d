"""The Gaussian process's hyperparameters: their priors, and the search for the likeliest."""

import numpy as np

from r2p_cli.arrays import Floats
from r2p_cli.estimators.gp_kernel import (
    LOADINGS,
    NOISES,
    Kernel,
    TrainingRows,
    negative_log_likelihood,
)

MAX_EVALUATIONS = 50  # per start; twice as many predicted no better
NEGLIGIBLE = 0.05  # a slope or an inverse length scale this small does next to nothing
ALIKE = 0.2  # likewise, for the difference between the arms' loadings
LOADING_PRECISION = 0.1  # vague: a prior deviation of 3, for a standardized outcome
NOISE_RATIO_PRECISION = 4.0  # a small arm borrows the other's noise level

# The limits keep the covariance far enough from singular to factor, even on repeated rows.
MAX_LOADING = 30.0
LOG_NOISE_LIMITS = (-6.5, 1.0)
LOG_SCALE_LIMITS = (-12.0, 2.0)

# Starting loadings. With two arms: a baseline and an effect, then a function for each arm.
STARTS = {1: ([[1.0, 0.0], [0.3, 0.0]],), 2: ([[1.0, 0.0], [0.0, 0.5]], [[0.6, -1.0], [0.6, 1.0]])}


def tune(rows: TrainingRows, arms: int) -> list[Kernel]:
    """One kernel per start. The optima differ, and their average beats the best of them."""
    return [_search(_start(loading, rows.x.shape[1]), rows) for loading in STARTS[arms]]


def objective(vector: Floats, rows: TrainingRows) -> tuple[float, Floats]:
    """The negative log posterior of a parameter vector, and its gradient."""
    kernel = Kernel.from_vector(vector)
    misfit, by_misfit = negative_log_likelihood(kernel, rows)
    penalty, by_penalty = _penalty(kernel)
    return misfit + penalty, by_misfit.flat() + by_penalty.flat()


def _penalty(kernel: Kernel) -> tuple[float, Kernel]:
    """A logarithmic price on each column: steep near zero, nearly flat once the column is in.

    The best of many useless columns gains about log(columns) by luck, so the price grows alike.
    A lower price let such columns into wide tables, and flattered the leave-one-out residuals.
    """
    price = max(1.0, 0.75 * np.log(kernel.slope.shape[1]))
    scales = np.stack([kernel.relevance, kernel.slope])
    gap = kernel.loading[:, 1]
    noise_ratio = np.log(kernel.noise[0] / kernel.noise[1])
    value = (
        price * np.log1p(scales / NEGLIGIBLE).sum()
        + LOADING_PRECISION * (kernel.loading**2).sum() / 2
        + np.log1p((gap / ALIKE) ** 2).sum() / 2
        + NOISE_RATIO_PRECISION * noise_ratio**2 / 2
    )
    by_loading = LOADING_PRECISION * kernel.loading
    by_loading[:, 1] += gap / (ALIKE**2 + gap**2)
    by_noise = NOISE_RATIO_PRECISION * noise_ratio * np.array([1.0, -1.0, 0.0])
    by_relevance, by_slope = price * scales / (scales + NEGLIGIBLE)
    return float(value), Kernel(by_loading, by_noise, by_relevance, by_slope)


def _start(loading: list[list[float]], columns: int) -> Kernel:
    """Low noise and smooth functions. The scales sum in squares to the same at any width."""
    even = np.full((2, columns), 1 / np.sqrt(columns))
    return Kernel(np.array(loading), np.array([0.25, 0.25, 0.2]), 0.8 * even, 0.15 * even)


def _search(start: Kernel, rows: TrainingRows) -> Kernel:
    from scipy.optimize import Bounds, minimize  # slow to import, and few fits get here

    vector = start.to_vector()
    limits = np.tile(LOG_SCALE_LIMITS, (len(vector), 1))
    limits[:LOADINGS] = -MAX_LOADING, MAX_LOADING
    limits[LOADINGS : LOADINGS + NOISES] = LOG_NOISE_LIMITS
    found = minimize(
        objective,
        vector,
        args=(rows,),
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(*limits.T),
        options={"maxfun": MAX_EVALUATIONS, "ftol": 1e-5, "maxcor": 20},
    )
    return Kernel.from_vector(found.x)
