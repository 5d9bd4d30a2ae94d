"""Columns cut into bins, and the shapes that a term may take over each column's bins."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from r2p_cli.arrays import Floats, Ints, Mask
from r2p_cli.binning import count_edges_below, find_edges
from r2p_cli.estimators.base import Features
from r2p_cli.estimators.dense import MAX_DEVIATIONS

# A cut then lies within 1% of the rows of any step. Categories past so many share the last bin.
BINS = 48
MISSING = BINS  # the code of a gap
# Ramps rise between two of these quantiles: hinges, and steps with soft edges.
KNOTS = np.array([(0, 0.5), (0.5, 1), (0.25, 1), (0, 0.75), (0.25, 0.75), (0.1, 0.9), (0, 1)])
SHAPES = BINS + len(KNOTS) + 3  # with a line, a parabola and the gaps
# The prior odds of each family of shapes in a column.
STEP, LINE, RAMP, PARABOLA, GAP = 0.45, 0.25, 0.25, 0.05, 0.3


@dataclass(frozen=True)
class ShapeGrid:
    edges: Floats  # (columns, BINS - 1), padded with NaN
    codes: Ints  # (columns, rows)
    shapes: Floats  # (columns, BINS + 1, SHAPES)
    priors: Floats  # (columns, SHAPES), of sum 1 for a column that varies
    unordered: Mask  # the columns of more than two categories

    @classmethod
    def of(cls, features: Features, columns: Ints) -> "ShapeGrid":
        """Outcomes play no part, so all folds share a column's bins."""
        known = features.prepared.setdefault(cls, {})
        for at in set(columns.tolist()) - known.keys():
            known[at] = _column(features.values[:, at], features.levels[at])
        return cls(*map(np.array, zip(*(known[at] for at in columns.tolist()), strict=True)))

    def take(self, rows: Ints) -> "ShapeGrid":
        return replace(self, codes=self.codes[:, rows])

    @property
    def lines(self) -> Floats:
        """Each column's standardized value, as (columns, bins). It is 0 for categories."""
        return self.shapes[:, :, -3]

    def sums(self, values: Floats) -> Floats:
        """From (rows, gates) to each bin's sums, as (columns, gates, bins)."""
        return (self._transposed @ values).reshape(len(self.codes), BINS + 1, -1).swapaxes(1, 2)

    def spread(self, tables: Floats) -> Floats:
        """From (columns, gates, bins) to each row's sum over the columns, as (rows, gates)."""
        return self._indicators @ tables.swapaxes(1, 2).reshape(-1, tables.shape[1])

    @cached_property
    def _indicators(self) -> csr_array:
        columns, rows = self.codes.shape
        cells = (self.codes.T + np.arange(columns, dtype=np.int32) * (BINS + 1)).ravel()
        starts = np.arange(rows + 1, dtype=np.int32) * columns
        return csr_array((np.ones(len(cells)), cells, starts), (rows, columns * (BINS + 1)))

    @cached_property
    def _transposed(self) -> csr_array:
        return self._indicators.T


def bin_codes(values: Floats, columns: Ints, edges: Floats) -> Ints:
    return np.array([_codes(values[:, at], own) for at, own in zip(columns, edges, strict=True)])


def _codes(values: Floats, edges: Floats) -> Ints:
    codes = count_edges_below(edges[~np.isnan(edges)], values)
    codes[np.isnan(values)] = MISSING
    return codes


def _column(values: Floats, levels: int) -> tuple[Floats, Ints, Floats, Floats, bool]:
    present = values[~np.isnan(values)]
    found = np.arange(1.0, min(levels, BINS)) if levels else find_edges(present, BINS)
    edges = np.append(found, np.full(BINS - 1 - len(found), np.nan))
    codes = _codes(values, edges)
    counts = np.bincount(codes, minlength=BINS + 1)
    is_unordered = bool(levels and np.count_nonzero(counts[:BINS]) > 2)
    shapes, priors = np.zeros((BINS + 1, SHAPES)), np.zeros(SHAPES)
    if is_unordered:  # one category against the rest
        shapes[:BINS, :BINS], priors[:BINS] = np.eye(BINS), STEP * counts[:BINS] / len(present)
    elif np.count_nonzero(counts[:BINS]) > 1:
        shapes[:BINS, :-1], priors[:-1] = _ordered(present, codes[codes < BINS], counts[:BINS])
    # Those shapes give a gap their mean, and so say nothing of it.
    shapes[MISSING] = counts[:BINS] @ shapes[:BINS] / max(len(present), 1)
    if 0 < counts[MISSING] < len(values):
        shapes[MISSING, -1], priors[-1] = 1, GAP
    return edges, codes, shapes, priors / (priors.sum() or 1), is_unordered


def _ordered(values: Floats, codes: Ints, counts: Ints) -> tuple[Floats, Floats]:
    below = (counts.cumsum() - counts) / len(values)
    rank = below + counts / len(values) / 2
    standard = np.clip((values - values.mean()) / values.std(), -MAX_DEVIATIONS, MAX_DEVIATIONS)
    line = np.bincount(codes, standard, BINS) / np.maximum(counts, 1)
    ramps = np.clip((rank[:, None] - KNOTS[:, 0]) / (KNOTS[:, 1] - KNOTS[:, 0]), 0, 1)
    # A cut near an end leaves few rows, and few rows of a rare outcome often look remarkable.
    cuts = (counts > 0) * (below > 0) * (below * (1 - below)) ** 2
    priors = [STEP * cuts / cuts.sum(), [RAMP / len(KNOTS)] * len(KNOTS), [LINE, PARABOLA]]
    return np.column_stack([np.tri(BINS), ramps, line, line**2]), np.concatenate(priors)
