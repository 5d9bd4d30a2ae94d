"""Weighted values that add across batches, for their quantiles."""

from dataclasses import dataclass, replace

import numpy as np

from r2p_cli.arrays import Floats, Ints, Mask

EXACT_UP_TO = 500_000  # more than the rows held in memory, so only streamed rows are rounded
_DROPPED_BITS = 42  # of 52, which leaves 1,024 steps in each doubling
_NEGATIVE = 2 ** (63 - _DROPPED_BITS)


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
        # A float's bits count up with its size, so rounding them up rounds it away from zero.
        steps = (
            self.values.astype(float).view(np.uint64) + (2**_DROPPED_BITS - 1)
        ) >> _DROPPED_BITS
        parts = [
            _summed(steps, self.weights, own) for own in (steps >= _NEGATIVE, steps < _NEGATIVE)
        ]
        steps, weights = (np.concatenate(each) for each in zip(*parts, strict=True))
        values = (steps.astype(np.uint64) << _DROPPED_BITS).view(float)
        return replace(self, values=values, weights=weights, rounded=True)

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


def _summed(steps: Ints, weights: Floats, rows: Mask) -> tuple[Ints, Floats]:
    """The distinct steps among these rows, and the weight of each. Counting spares a sort."""
    own = steps.compress(rows).astype(np.intp)
    if not len(own):
        return own, np.zeros(0)
    lowest, weights = own.min(), weights.compress(rows)
    if own.max() - lowest > 8 * len(own):
        distinct, place = np.unique(own, return_inverse=True)
        return distinct, np.bincount(place, weights) + 0.0
    sums = np.bincount(own - lowest, weights) + 0.0
    return (present := np.flatnonzero(sums)) + lowest, sums[present]
