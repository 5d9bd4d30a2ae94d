"""How impure a set of rows is, both exactly and from histograms.

Impurities are sums over rows, so those of two children add up to compare with their parent's.
A histogram has one line per column bin, and its lines add up too: the splitter sums them to get
every candidate child at once.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from r2p_cli.arrays import Floats, Ints


class NodeScorer(Protocol):
    def histogram(self, codes: Ints, bins: int) -> Floats:
        """One line per bin. A line starts with the row count of each arm."""

    def impurities(self, sums: Floats) -> Floats:
        """One per line of summed histogram, up to a constant shared by all splits of the node."""


class Criterion(Protocol):
    @property
    def estimate(self) -> Floats: ...

    @property
    def arms(self) -> int: ...

    def impurity(self, rows: Ints) -> float: ...

    def scorer(self, rows: Ints) -> NodeScorer: ...


@dataclass(frozen=True)
class SquaredError:
    """The squared spread of the estimated effects around their mean."""

    estimate: Floats
    arm: Ints
    arms: int

    def impurity(self, rows: Ints) -> float:
        return float(self.estimate[rows].var() * len(rows))

    def scorer(self, rows: Ints) -> NodeScorer:
        estimate = self.estimate[rows]
        return _SquaredErrorScorer(
            estimate - estimate.mean(), self.arm[rows].astype(np.uint8), self.arms
        )


@dataclass(frozen=True)
class _SquaredErrorScorer:
    centered: Floats
    arm: Ints
    arms: int

    def histogram(self, codes: Ints, bins: int) -> Floats:
        counts = cross_count(codes, bins, self.arm, self.arms)
        return np.column_stack([counts, np.bincount(codes, self.centered, bins)])

    def impurities(self, sums: Floats) -> Floats:
        return -(sums[:, -1] ** 2) / sums[:, :-1].sum(axis=1)


def cross_count(codes: Ints, bins: int, slots: Ints, width: int) -> Floats:
    keys = codes.astype(np.uint16)
    keys *= width
    keys += slots
    return np.bincount(keys, minlength=bins * width).reshape(bins, width).astype(float)
