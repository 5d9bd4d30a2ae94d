"""One weighted regression, the step that the built-in estimators are made of."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from r2p_cli.arrays import Floats
from r2p_cli.estimators.base import Predictor, Sample


@dataclass(frozen=True)
class RegressionTask:
    sample: Sample
    target: Floats
    weight: Floats | None = None

    def weights(self) -> Floats:
        """With mean 1."""
        return (
            np.ones(len(self.target)) if self.weight is None else self.weight / self.weight.mean()
        )

    def loss(self, predicted: Floats) -> float:
        return float(np.average((self.target - predicted) ** 2, weights=self.weight))


@dataclass(frozen=True)
class CrossFitted:
    """A regression tuned by cross-fitting. The fit on all rows waits until it is wanted."""

    out_of_sample: Floats
    refit: Callable[[Floats], Predictor]
    by_fold: Callable[[], list[Predictor]] = list  # none, unless their mean can replace the refit


Regression = Callable[[RegressionTask], CrossFitted]


def winsorize(residual: Floats) -> Floats:
    """Clip the few wildest residuals, which would otherwise decide where the tree splits.

    Only the search uses this: reported effects are of the outcome as it is. Nothing is clipped
    below the 20th largest size, so rare events keep their weight.
    """
    sizes = np.abs(residual)
    if len(sizes) <= 20:
        return residual
    limit = max(3 * float(residual.std()), float(np.partition(sizes, -20)[-20]))
    return np.clip(residual, -limit, limit)
