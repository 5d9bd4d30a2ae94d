"""Sums of scores over a set of rows. They add across batches, and give every effect and test."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from r2p_cli.arrays import Floats, Ints
from r2p_cli.inference.scores import Scores

BLOCK_ROWS = 8_192  # fits the processor's cache


@dataclass(frozen=True)
class Sums:
    """A row's terms are 1 and, for each arm, its prediction, weight and weighted residual."""

    rows: Ints  # in each arm
    total: Floats
    # R of the terms' QR decomposition: a few lines with the same cross-products as all the rows.
    root: Floats
    # The terms of each independent unit, where units differ in leverage: clusters or weighted rows.
    units: Floats | None
    clustered: bool

    @classmethod
    def of(cls, scores: Scores, clusters: int = 0) -> "Sums":
        """`clusters` is their number in the whole table."""
        terms = _terms(scores)
        units = None if scores.weight is None else terms
        if scores.cluster is not None:
            units = np.column_stack([np.bincount(scores.cluster, t, clusters) for t in terms.T])
        blocks = np.array_split(terms, len(terms) // BLOCK_ROWS + 1)
        root = _root([_root([block]) for block in blocks])
        rows = np.bincount(scores.arm, minlength=scores.arms)
        return cls(rows, terms.sum(axis=0), root, units, scores.cluster is not None)

    def __add__(self, other: "Sums") -> "Sums":
        units = None
        if self.units is not None and other.units is not None:
            join = np.sum if self.clustered else np.concatenate
            units = join([self.units, other.units], axis=0)
        root = _root([self.root, other.root])
        return Sums(self.rows + other.rows, self.total + other.total, root, units, self.clustered)


def split_terms(terms: Floats) -> list[Any]:
    """Size, then predictions, weights and weighted residuals by arm, along the last axis."""
    return [terms[..., 0], *np.split(terms[..., 1:], 3, axis=-1)]


def _terms(scores: Scores) -> Floats:
    terms = np.empty((len(scores), 1 + 3 * scores.arms), order="F")
    size, predicted, weight, residual = split_terms(terms)
    size[:], predicted[:] = 1, scores.predicted
    for arm in range(scores.arms):
        weight[:, arm] = (scores.arm == arm) * (1 if scores.weight is None else scores.weight)
        residual[:, arm] = weight[:, arm] * scores.residual
    return terms


def _root(parts: list[Floats]) -> Any:
    return np.linalg.qr(np.vstack(parts), mode="r")
