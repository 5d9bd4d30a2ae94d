"""One weighted regression, the step that the built-in estimators are made of."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from r2p_cli.arrays import Floats
from r2p_cli.estimators.base import Predictor, Sample

MOST_CLIPPED = 20  # more large residuals than this are rare events, which must keep their weight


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
    outside: Floats  # likewise, for the sample's `outside` rows
    refit: Callable[[Floats], Predictor]
    by_fold: Callable[[], list[Predictor]] = list  # none, unless their mean can replace the refit

    @property
    def with_outside(self) -> Floats:
        return np.concatenate([self.out_of_sample, self.outside])


Regression = Callable[[RegressionTask], CrossFitted]


def winsorize(residual: Floats) -> Floats:
    """Clip the few wildest residuals, which would otherwise decide where the tree splits.

    Only the search uses this: reported effects are of the outcome as it is. Nothing is clipped
    within three deviations, where 99.7% of normal noise lies.
    """
    sizes = np.abs(residual)
    if len(sizes) <= MOST_CLIPPED:
        return residual
    limit = max(3 * float(residual.std()), float(np.partition(sizes, -MOST_CLIPPED)[-MOST_CLIPPED]))
    return np.clip(residual, -limit, limit)
