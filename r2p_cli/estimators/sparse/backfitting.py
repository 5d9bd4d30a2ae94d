"""Fit each term in turn to what the others leave, as in the sum of single effects (SuSiE)."""

from dataclasses import dataclass

import numpy as np

from r2p_cli.arrays import Floats, Ints
from r2p_cli.estimators.sparse.grid import BINS, Grid
from r2p_cli.estimators.sparse.posterior import Posterior, Term
from r2p_cli.estimators.sparse.trends import Trends

MOST_TERMS = 12  # an effect that needs more is no longer sparse, and other models suit it
MOST_GATES = 2  # columns; each adds the work of two more tables
LIKELY = 0.8  # well above the 0.5 that a term has before any evidence
NEGLIGIBLE = 0.003  # of the widest column's range: not worth the time to predict with
PAIR_MARGIN = 4  # in z squared, over the largest that so many pairs reach by chance


@dataclass(frozen=True)
class Tables:
    """level + the sum, over gates and columns, of the gate's weight times the bin's value."""

    level: float
    gate_columns: Ints
    gates: Floats  # (gates, bins). The first is 1 throughout
    values: Floats  # (columns, gates, bins)

    def at(self, codes: Ints) -> Floats:
        sums = np.zeros((codes.shape[1], len(self.gates)))
        for own, values in zip(codes, self.values, strict=True):
            sums += values.T.take(own, axis=0)
        return self.level + (sums * _weights(codes, self.gate_columns, self.gates)).sum(axis=1)

    def columns_that_matter(self) -> Ints:
        ranges = np.ptp(self.values, axis=2).max(axis=1)
        return np.union1d(np.flatnonzero(ranges > NEGLIGIBLE * ranges.max()), self.gate_columns)

    def select(self, columns: Ints) -> "Tables":
        places = np.searchsorted(columns, self.gate_columns)
        return Tables(self.level, places, self.gates, self.values[columns])


def backfit(grid: Grid, target: Floats, weight: Floats, searched: int) -> Tables:
    """Main effects first. The clearest then serve as gates for products."""
    model = _Sum(grid, target, weight, searched)
    model.extend()
    model.sweep()
    if len(model.terms) > 2:  # they may have shared out badly what the slopes now explain
        model.sweep()
    if gates := _main_gates(model.terms) + _pair_gate(grid, weight * model.residual):
        model.use_gates(gates)
        model.sweep()
        model.extend()
        model.sweep()
    return model.tables()


class _Sum:
    def __init__(self, grid: Grid, target: Floats, weight: Floats, searched: int) -> None:
        self.grid, self.weight, self.searched = grid, weight, searched
        self.level = float(weight @ target / weight.sum())
        self.residual = target - self.level
        self.terms: list[Term] = []
        self.fitted: list[Floats] = []
        # Columns that were screened all have some slope, by luck.
        self.trends = Trends(grid, weight) if len(grid.codes) == searched else None
        self.slopes, self.sloped = np.zeros_like(grid.lines), np.zeros_like(target)
        self.use_gates([])

    def use_gates(self, gates: list[tuple[int, Floats]]) -> None:
        """Each comes with its opposite. The terms keep their old layout until the next sweep."""
        both = [(at, side) for at, gate in gates for side in (gate, 1 - gate)]
        self.gate_columns = np.array([0, *(at for at, _ in both)])
        self.gates = np.array([np.ones(BINS + 1), *(gate for _, gate in both)])
        by_row = _weights(self.grid.codes, self.gate_columns, self.gates)
        self.posterior = Posterior(self.grid, by_row, self.weight, self.searched)

    def extend(self) -> None:
        """Add terms until the last is in doubt. That one stays, shrunk by its doubt."""
        while len(self.terms) < MOST_TERMS:
            if self.terms and self.terms[-1].chances.sum() < LIKELY:
                return
            term, fitted = self._fit()
            self.terms.append(term)
            self.fitted.append(fitted)

    def sweep(self) -> None:
        if self.trends:
            self.residual += self.sloped
            self.slopes, self.sloped = self.trends.given(self.residual)
            self.residual -= self.sloped
        for at, fitted in enumerate(self.fitted):
            self.residual += fitted
            self.terms[at], self.fitted[at] = self._fit()

    def tables(self) -> Tables:
        values = np.sum([term.values for term in self.terms], axis=0)
        values[:, 0] += self.slopes
        return Tables(self.level, self.gate_columns, self.gates, values)

    def _fit(self) -> tuple[Term, Floats]:
        term = self.posterior.given(self.residual)
        fitted = np.einsum("rg,rg->r", self.grid.spread(term.values), self.posterior.gates)
        self.residual -= fitted
        shift = float(self.weight @ self.residual / self.weight.sum())
        self.residual -= shift
        self.level += shift
        return term, fitted


def _weights(codes: Ints, columns: Ints, gates: Floats) -> Floats:
    return np.column_stack([gate[codes[at]] for at, gate in zip(columns, gates, strict=True)])


def _main_gates(terms: list[Term]) -> list[tuple[int, Floats]]:
    """The first likely columns' own effects, stretched to run from 0 to 1."""
    likely = [int(term.chances.argmax()) for term in terms if term.chances.max() > LIKELY]
    values = np.sum([term.values[:, 0] for term in terms], axis=0)
    columns = [at for at in dict.fromkeys(likely) if np.ptp(values[at]) > 0][:MOST_GATES]
    return [(at, (values[at] - values[at].min()) / np.ptp(values[at])) for at in columns]


def _pair_gate(grid: Grid, weighted: Floats) -> list[tuple[int, Floats]]:
    """The halves of two columns that matter together, though neither may alone."""
    middle = np.median(grid.codes, axis=1, keepdims=True)
    halves = np.arange(BINS + 1) > np.minimum(middle, grid.codes.max(axis=1, keepdims=True) - 0.5)
    signs = np.take_along_axis(halves, grid.codes, axis=1).astype(float)
    signs -= signs.mean(axis=1, keepdims=True)
    signs *= np.sqrt(np.abs(weighted))
    squares = signs**2
    z2 = np.triu(((signs * np.sign(weighted)) @ signs.T) ** 2 / (squares @ squares.T + 1e-300), 1)
    if z2.max() < 2 * np.log(z2.size) + PAIR_MARGIN:
        return []
    return [(int(at), halves[at].astype(float)) for at in np.unravel_index(z2.argmax(), z2.shape)]
