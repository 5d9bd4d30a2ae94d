"""Weighted values that add across batches, for their quantiles."""

from dataclasses import dataclass, replace

import numpy as np

from r2p_cli.arrays import Floats

STEPS_PER_DOUBLING = 1_024
EXACT_UP_TO = 500_000


@dataclass(frozen=True)
class Distribution:
    """Past a size, values are rounded away from zero by at most 0.1%, which bounds the memory."""

    values: Floats
    weights: Floats
    weight_squares: float
    rounded: bool = False

    @classmethod
    def of(cls, values: Floats, weights: Floats, count: Floats | None = None) -> "Distribution":
        counted = weights if count is None else weights * count
        return cls(values, counted, float(counted @ weights))

    def __add__(self, other: "Distribution") -> "Distribution":
        values = np.append(self.values, other.values)
        weights = np.append(self.weights, other.weights)
        both = Distribution(values, weights, self.weight_squares + other.weight_squares)
        is_large = self.rounded or other.rounded or len(values) > EXACT_UP_TO
        return both.bounded() if is_large else both

    @property
    def effective_size(self) -> float:
        return float(self.weights.sum() ** 2 / self.weight_squares)

    def bounded(self) -> "Distribution":
        fraction, exponent = np.frexp(np.abs(self.values))
        steps = 2 * STEPS_PER_DOUBLING
        rounded = np.copysign(np.ldexp(np.ceil(fraction * steps) / steps, exponent), self.values)
        values, place = np.unique(rounded, return_inverse=True)
        return replace(
            self, values=values, weights=np.bincount(place, self.weights) + 0.0, rounded=True
        )

    def ranked(self, absolute: bool = False) -> tuple[Floats, Floats]:
        """The values in order, and their shares of the weight."""
        values = np.abs(self.values) if absolute else self.values
        order = np.argsort(values, kind="stable")
        return values[order], self.weights[order] / self.weights.sum()

    def quantiles(self, levels: list[float]) -> list[float]:
        if not self.rounded and np.ptp(self.weights) == 0:
            return np.quantile(self.values, levels).tolist()
        return np.quantile(
            self.values, levels, weights=self.weights, method="inverted_cdf"
        ).tolist()
