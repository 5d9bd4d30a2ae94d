"""One term for what is not sparse: a small slope along every column, by Bayesian ridge."""

import numpy as np

from r2p_cli.arrays import Floats
from r2p_cli.estimators.sparse.grid import ShapeGrid
from r2p_cli.estimators.sparse.posterior import TINY, normalize

# The prior variance of each slope, in squared standard errors. Most effects have no such part.
SIZES = np.array([0.0, 0.5, 2.0, 8.0, 50.0])
SIZE_PRIORS = np.array([0.8, 0.05, 0.05, 0.05, 0.05])


class TrendTerms:
    def __init__(self, grid: ShapeGrid, weight: Floats, loading: Floats) -> None:
        """Each row's slopes are multiplied by its `loading`."""
        self.weight = weight
        self.lines = grid.lines - np.average(self._by_row(grid.lines, grid), 1, weight)[:, None]
        self.matrix = self._by_row(self.lines, grid) * loading
        self.spreads, self.axes = np.linalg.eigh((self.matrix * weight) @ self.matrix.T)

    def given(self, residual: Floats) -> tuple[Floats, Floats]:
        """The posterior mean as (columns, bins), and for each row."""
        scores, total = self.weight * residual, self.weight.sum()
        noise = np.sqrt(scores @ scores / total) + TINY
        moments = self.matrix @ scores @ self.axes / noise
        variance = SIZES[:, None] / total
        means = moments * variance / (1 + variance * self.spreads)
        logs = (moments * means - np.log1p(variance * self.spreads)).sum(axis=1) / 2
        slopes = noise * self.axes @ (normalize(logs + np.log(SIZE_PRIORS))[1] @ means)
        return slopes[:, None] * self.lines, slopes @ self.matrix

    @staticmethod
    def _by_row(lines: Floats, grid: ShapeGrid) -> Floats:
        return np.take_along_axis(lines, grid.codes, axis=1)
