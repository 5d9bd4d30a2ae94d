"""Sums of scores over a set of rows. They add across batches, and give every effect and test."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg.lapack import dgeqrf

from r2p_cli.adding import Each
from r2p_cli.arrays import Floats, Ints
from r2p_cli.inference.ratios.event_table import EventTable
from r2p_cli.inference.scores import Scores

BLOCK_ROWS = 8_192  # fits the processor's cache
OWN_LEVERAGE_UP_TO = 100_000  # weighted rows; past that, their mean leverage serves as well
# A standard error from so many buckets is right to 0.6%. Fewer clusters than six to a bucket are
# kept apart, since their sums take little memory.
CLUSTER_BUCKETS, BUCKETS_FROM = 16_384, 100_000


@dataclass(frozen=True)
class Sums:
    """A row's terms are its size and, for each cell, its prediction, weight and residual."""

    rows: Floats  # in each arm
    total: Floats
    # R of the terms' QR decomposition: a few lines with the same cross-products as all the rows.
    root: Floats
    # The terms of each independent unit, where units differ in leverage: clusters or weighted rows.
    units: Floats | None = None
    clusters: Ints | None = None  # their keys, in order
    events: EventTable | None = None  # where a hazard or an odds ratio is wanted

    @classmethod
    def of(cls, scores: Scores) -> "Sums":
        terms = counted = spread = _terms(scores.within_blocks())
        if scores.count is not None:
            counted, spread = (terms * scores.count[:, None] ** power for power in (1, 0.5))
        root = _joint_root(map(_root, np.array_split(spread, len(terms) // BLOCK_ROWS + 1)))
        rows, total = np.bincount(scores.arm, scores.count, scores.arms) + 0.0, counted.sum(axis=0)
        if scores.cluster is not None:
            return cls(rows, total, root, *sum_by_cluster(counted, scores.cluster))
        weighted = scores.weight is not None or scores.size is not None
        keeps_rows = weighted and scores.count is None and len(terms) <= OWN_LEVERAGE_UP_TO
        return cls(rows, total, root, terms if keeps_rows else None)

    @classmethod
    def by_group(cls, scores: Scores, group: Ints, groups: int) -> Each["Sums"]:
        return Each(cls.of(scores.take(group == number)) for number in range(groups))

    def __add__(self, other: "Sums") -> "Sums":
        both = self._plus(other)
        if self.events is None or other.events is None:
            return both
        return replace(both, events=self.events + other.events)

    def _plus(self, other: "Sums") -> "Sums":
        root = _joint_root([self.root, other.root])
        plain = self.rows + other.rows, self.total + other.total, root
        if self.units is None or other.units is None:
            return Sums(*plain)
        units = np.vstack([self.units, other.units])
        if self.clusters is not None and other.clusters is not None:
            return Sums(
                *plain, *sum_by_cluster(units, np.concatenate([self.clusters, other.clusters]))
            )
        return Sums(*plain, units if len(units) <= OWN_LEVERAGE_UP_TO else None)

    @property
    def n(self) -> int:
        return round(self.rows.sum())

    @property
    def size(self) -> float:
        return float(self.total[0])

    def clusters_by_arm(self) -> Ints | None:
        if self.clusters is None or self.units is None:
            return None
        return np.count_nonzero(split_terms(self.units)[2], axis=0)


def split_terms(terms: Floats) -> list[Any]:
    """Size, then predictions, weights and weighted residuals by cell, along the last axis."""
    return [terms[..., 0], *np.split(terms[..., 1:], 3, axis=-1)]


def _terms(scores: Scores) -> Floats:
    cells = scores.predicted.shape[1]
    terms, weights = np.empty((len(scores), 1 + 3 * cells), order="F"), scores.weights
    size, predicted, weight, residual = split_terms(terms)
    size[:] = scores.sizes
    for at in range(cells):
        response, arm = divmod(at, scores.arms)
        np.multiply(size, scores.predicted[:, at], out=predicted[:, at])
        np.multiply(weights, scores.arm == arm, out=weight[:, at])
        np.multiply(weight[:, at], scores.residual[:, response], out=residual[:, at])
    return terms


def in_buckets(cluster: Ints) -> Ints:
    """Their keys are hashes. Sums of independent clusters are independent too."""
    return (cluster % CLUSTER_BUCKETS).astype(np.uint16)


def effective_clusters(sums: Sums, are_buckets: bool) -> float:
    """How many clusters of equal size would count for as much."""
    assert sums.units is not None
    sizes = sums.units[:, 0]
    squares = float(sizes @ sizes)
    if are_buckets:  # they differ in size as their clusters do (Alon, Matias and Szegedy 1996)
        squares = (squares - sums.size**2 / CLUSTER_BUCKETS) / (1 - 1 / CLUSTER_BUCKETS)
    return sums.size**2 / squares


def sum_by_cluster(terms: Floats, cluster: Ints) -> tuple[Floats, Ints]:
    if cluster.dtype == np.uint16:  # buckets, which need no sorting
        place = cluster.astype(np.intp)
        keys = np.flatnonzero(np.bincount(place))
        sums = np.column_stack([np.bincount(place, column).take(keys) for column in terms.T])
        return sums + 0.0, keys.astype(np.uint16)
    keys, place = np.unique(cluster, return_inverse=True)
    return np.column_stack([np.bincount(place, column, len(keys)) for column in terms.T]), keys


def _root(lines: Floats) -> Any:
    """Straight from LAPACK: numpy's `qr` spends more time on copies than on the work."""
    return np.triu(dgeqrf(lines)[0][: lines.shape[1]]) if len(lines) else lines


def _joint_root(roots: Iterable[Floats]) -> Any:
    return _root(np.vstack(list(roots)))
