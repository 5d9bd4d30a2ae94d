"""Each row's doubly robust (AIPW) scores: all that inference needs to know of it."""

from dataclasses import dataclass

import numpy as np

from r2p_cli.arrays import Floats, Ints, Mask
from r2p_cli.estimators.base import Sample


@dataclass(frozen=True)
class Scores:
    """A cell is one response under one arm. The first response is the outcome, and comes first.

    A cell's score is `predicted`, plus `weight * residual` if the row was in that arm. The parts
    are kept apart, so that the weights can be normalized within any set of rows.
    """

    predicted: Floats  # (rows, cells), out of sample
    residual: Floats  # (rows, responses): less the prediction for the row's own arm
    arm: Ints
    weight: Floats | None = None  # 1 / the propensity of the row's own arm; None if alike for all
    cluster: Ints | None = None
    size: Floats | None = None  # the row's part in a mean
    count: Floats | None = None  # how many independent units the row stands for

    @classmethod
    def of(cls, rows: Sample, responses: Floats, predicted: Floats) -> "Scores":
        own = predicted[np.arange(len(rows))[:, None], _cells(rows.arm, rows.arms, predicted)]
        residual = responses.reshape(own.shape) - own
        return cls(predicted, residual, rows.arm, rows.weight, rows.cluster, rows.size, rows.count)

    def __len__(self) -> int:
        return len(self.arm)

    @property
    def arms(self) -> int:
        return self.predicted.shape[1] // self.residual.shape[1]

    @property
    def sizes(self) -> Floats:
        return np.ones(len(self)) if self.size is None else self.size

    @property
    def weights(self) -> Floats:
        """Of the residuals."""
        return self.sizes if self.weight is None else self.sizes * self.weight

    def take(self, rows: Mask | Ints) -> "Scores":
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        return Scores(**{k: v.take(rows, axis=0) for k, v in vars(self).items() if v is not None})

    def by_cell(self) -> Floats:
        """As (rows, cells), times the rows' sizes, with each arm's weights normalized (Hájek).

        A column's sum over the sum of the sizes is that cell's mean.
        """
        sizes, weights, cells = (
            self.sizes,
            self.weights,
            _cells(self.arm, self.arms, self.predicted),
        )
        share = (weights / np.bincount(self.arm, weights)[self.arm])[:, None]
        means = np.bincount(cells.ravel(), (share * self.residual).ravel(), self.predicted.shape[1])
        scores = sizes[:, None] * (self.predicted + means)
        own = sizes.sum() * share * (self.residual - means[cells])
        scores[np.arange(len(self))[:, None], cells] += own
        return scores


def _cells(arm: Ints, arms: int, predicted: Floats) -> Ints:
    """As (rows, responses): the cells that each row was seen in."""
    return arm[:, None] + np.arange(0, predicted.shape[1], arms)
