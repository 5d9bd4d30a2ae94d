"""Each row's doubly robust (AIPW) scores: all that inference needs to know of it."""

from dataclasses import dataclass, replace

import numpy as np

from r2p_cli.adding import FieldByField
from r2p_cli.arrays import Floats, Ints, Mask
from r2p_cli.estimators.base import Sample
from r2p_cli.inference.within_blocks import Blocking, residuals_within


@dataclass(frozen=True)
class Centre(FieldByField):
    """The sums that give the cells' means in a set of rows."""

    rows: float
    size: float
    weight: Floats  # by arm
    predicted: Floats  # by cell
    residual: Floats

    @property
    def per_weight(self) -> Floats:
        return np.divide(1, self.weight, out=np.zeros(len(self.weight)), where=self.weight > 0)

    @property
    def mean_residual(self) -> Floats:
        """As (responses, arms)."""
        return self.residual.reshape(-1, len(self.weight)) * self.per_weight

    @property
    def means(self) -> Floats:
        return self.predicted / self.size + self.mean_residual.ravel()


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
    blocking: Blocking | None = None  # where the arms are compared within blocks
    # The row's part in a population other than all rows. `weight` then stands for that one too.
    tilt: Floats | None = None
    follow_up: Floats | None = None  # of a censored time: its event, that time, and its entry

    @classmethod
    def of(cls, rows: Sample, responses: Floats, predicted: Floats) -> "Scores":
        own = predicted[np.arange(len(rows))[:, None], _cells(rows.arm, rows.arms, predicted)]
        residual = responses.reshape(own.shape) - own
        return cls(
            predicted=predicted,
            residual=residual,
            arm=rows.arm,
            weight=rows.weight,
            cluster=rows.cluster,
            size=rows.size,
            count=rows.count,
            blocking=rows.blocking,
            follow_up=rows.follow_up,
            tilt=rows.tilt,
        )

    def __len__(self) -> int:
        return len(self.arm)

    @property
    def arms(self) -> int:
        return self.predicted.shape[1] // self.residual.shape[1]

    @property
    def untilted_sizes(self) -> Floats:
        return np.ones(len(self)) if self.size is None else self.size

    @property
    def sizes(self) -> Floats:
        """Of the predictions."""
        return self.untilted_sizes if self.tilt is None else self.untilted_sizes * self.tilt

    @property
    def uneven_sizes(self) -> Floats | None:
        """None if alike for all."""
        return self.size if self.tilt is None else self.sizes

    @property
    def weights(self) -> Floats:
        """Of the residuals."""
        return self.untilted_sizes if self.weight is None else self.untilted_sizes * self.weight

    def take(self, rows: Mask | Ints) -> "Scores":
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        return Scores(**{k: v.take(rows, axis=0) for k, v in vars(self).items() if v is not None})

    def within_blocks(self) -> "Scores":
        """Of just these rows, with their blocks' levels moved into the predictions.

        Rows of a block then share their residuals, which can no longer undo the error in each
        row's own predicted effect. So one effect is predicted for all.
        """
        if self.blocking is None or not len(self):
            return self
        cells = _cells(self.arm, self.arms, self.predicted)
        level = self.predicted.reshape(len(self), -1, self.arms).mean(axis=2)
        left = self.residual + np.take_along_axis(self.predicted, cells, 1) - level
        means = self._means(left)[1]
        left -= means[cells]
        residual = residuals_within(left, self.blocking, self.untilted_sizes)
        predicted = np.repeat(level + left - residual, self.arms, axis=1) + means
        return replace(self, predicted=predicted, residual=residual, blocking=None)

    def centre(self) -> Centre:
        sizes, weights, arm = self.sizes, self.weights, self.arm.astype(np.intp)
        if self.count is not None:
            sizes, weights = sizes * self.count, weights * self.count
        by_arm = [weights, *(weights * own for own in self.residual.T)]
        weight, *residual = (np.bincount(arm, own, self.arms) + 0.0 for own in by_arm)
        rows = len(self) if self.count is None else self.count.sum()
        return Centre(rows, sizes.sum(), weight, sizes @ self.predicted, np.ravel(residual))

    def along(self, direction: Floats, centre: Centre, less: float = 0.0) -> Floats:
        """Each row's scores in one weighted sum of the cells, less a constant, times its size.

        Each arm's weights are normalized (Hájek) in the set of rows that gave the `centre`.
        """
        arm, means = self.arm.astype(np.intp), centre.mean_residual
        factors = direction.reshape(means.shape) * centre.size * centre.per_weight
        scores = -(factors * means).sum(axis=0).take(arm)
        for by_arm, residual in zip(factors, self.residual.T, strict=True):
            scores += by_arm.take(arm) * residual
        if self.weight is not None:
            scores *= self.weight
        expected = self.predicted @ direction
        expected += means.ravel() @ direction - less
        scores += expected if self.tilt is None else expected * self.tilt
        return scores if self.size is None else scores * self.size

    def by_cell(self) -> Floats:
        """As (rows, cells), times the rows' sizes, with each arm's weights normalized (Hájek).

        A column's sum over the sum of the sizes is that cell's mean.
        """
        sizes, cells = self.sizes, _cells(self.arm, self.arms, self.predicted)
        share, means = self._means(self.residual)
        scores = sizes[:, None] * (self.predicted + means)
        own = sizes.sum() * share * (self.residual - means[cells])
        scores[np.arange(len(self))[:, None], cells] += own
        return scores

    def _means(self, responses: Floats) -> tuple[Floats, Floats]:
        """Each row's share of its arm's weight, and each cell's weighted mean."""
        weights, cells = self.weights, _cells(self.arm, self.arms, self.predicted)
        share = (weights / np.bincount(self.arm, weights)[self.arm])[:, None]
        means = np.bincount(cells.ravel(), (share * responses).ravel(), self.predicted.shape[1])
        return share, means + 0.0


def _cells(arm: Ints, arms: int, predicted: Floats) -> Ints:
    """As (rows, responses): the cells that each row was seen in."""
    return arm[:, None] + np.arange(0, predicted.shape[1], arms)
