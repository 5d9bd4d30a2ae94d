"""Fit each term in turn to what the others leave, as in the sum of single effects (SuSiE)."""

from dataclasses import dataclass

import numpy as np

from r2p_cli.arrays import Floats, Ints
from r2p_cli.estimators.sparse.grid import BINS, ShapeGrid
from r2p_cli.estimators.sparse.loadings import Loadings
from r2p_cli.estimators.sparse.posterior import Posterior, Term
from r2p_cli.estimators.sparse.trends import TrendTerms

MOST_TERMS = 12  # an effect that needs more is no longer sparse, and other models suit it
MOST_GATES = 2  # columns; each adds the work of two more tables
UNGATED = 0.6  # the prior of a plain term against a product: main effects are the commoner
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


def backfit(
    grid: ShapeGrid, target: Floats, weight: Floats, searched: int, loadings: Loadings
) -> Tables:
    """Main effects first. The clearest then serve as gates for products.

    `searched` counts the columns before screening, to allow for luck among them.
    """
    model = _Sum(grid, target, weight, searched, loadings)
    model.extend()
    model.sweep()
    if len(model.terms) > 2:  # they may have shared out badly what the slopes now explain
        model.sweep()
    unexplained = weight * model.residual * model.towards_wanted
    if gates := model.main_gates() + _pair_gate(grid, unexplained):
        model.use_gates(gates)
        model.sweep()
        model.extend()
        model.sweep()
    return model.tables()


class _Sum:
    """A term's place is a way to bear on the arms, and a gate."""

    def __init__(
        self, grid: ShapeGrid, target: Floats, weight: Floats, searched: int, loadings: Loadings
    ) -> None:
        self.grid, self.weight, self.searched, self.loadings = grid, weight, searched, loadings
        self.levels = loadings.levels(target, weight)
        self.residual = target - self.levels[loadings.arm]
        self.towards_wanted = (loadings.wanted / loadings.totals(weight))[loadings.arm]
        self.terms: list[Term] = []
        self.fitted: list[Floats] = []
        # Columns that were screened all have some slope, by luck.
        ways = loadings.sloped if len(grid.codes) == searched else ()
        self.trends = {
            way: TrendTerms(grid, weight, loadings.by_arm[way, loadings.arm]) for way in ways
        }
        self.slopes = dict.fromkeys(ways, np.zeros_like(grid.lines))
        self.sloped = dict.fromkeys(ways, np.zeros_like(target))
        self.use_gates([])

    def use_gates(self, gates: list[tuple[int, Floats]]) -> None:
        """Each comes with its opposite. The terms keep their old layout until the next sweep."""
        both = [(at, side) for at, gate in gates for side in (gate, 1 - gate)]
        self.gate_columns = np.array([0, *(at for at, _ in both)])
        self.gates = np.array([np.ones(BINS + 1), *(gate for _, gate in both)])
        loadings, gated = self.loadings, [(1 - UNGATED) / UNGATED / max(len(both), 1)] * len(both)
        # The gates come from what is to be predicted, so only terms that bear on it get them.
        priors = np.outer(loadings.priors, [1, *gated])
        priors[loadings.in_wanted == 0, 1:] = 0
        way, gate = np.nonzero(priors)
        by_row = _weights(self.grid.codes, self.gate_columns, self.gates)[:, gate]
        by_row *= loadings.by_arm[way].T[loadings.arm]
        places = priors[way, gate] / priors.sum() / self.searched
        self.posterior = Posterior(self.grid, by_row, self.weight, places)
        self.to_gates = np.eye(len(self.gates))[gate].T * loadings.in_wanted[way]

    def main_gates(self) -> list[tuple[int, Floats]]:
        """The first likely columns' own effects, stretched to run from 0 to 1."""
        chances = (term.chances @ (self.to_gates[0] != 0) for term in self.terms)
        likely = [int(own.argmax()) for own in chances if own.max() > LIKELY]
        values = self._values()[:, 0]
        columns = [at for at in dict.fromkeys(likely) if np.ptp(values[at]) > 0][:MOST_GATES]
        return [(at, (values[at] - values[at].min()) / np.ptp(values[at])) for at in columns]

    def extend(self) -> None:
        """Add terms until the last is in doubt. That one stays, shrunk by its doubt."""
        while len(self.terms) < MOST_TERMS:
            if self.terms and self.terms[-1].chances.sum() < LIKELY:
                return
            term, fitted = self._fit()
            self.terms.append(term)
            self.fitted.append(fitted)

    def sweep(self) -> None:
        for way, trends in self.trends.items():
            self.residual += self.sloped[way]
            self.slopes[way], self.sloped[way] = trends.given(self.residual)
            self.residual -= self.sloped[way]
        for at, fitted in enumerate(self.fitted):
            self.residual += fitted
            self.terms[at], self.fitted[at] = self._fit()

    def tables(self) -> Tables:
        values, wanted = self._values(), self.loadings.wanted
        for way, slopes in self.slopes.items():
            values[:, 0] += slopes * self.loadings.in_wanted[way]
        return Tables(float(self.levels @ wanted), self.gate_columns, self.gates, values)

    def _values(self) -> Floats:
        return self.to_gates @ np.sum([term.values for term in self.terms], axis=0)

    def _fit(self) -> tuple[Term, Floats]:
        term = self.posterior.given(self.residual)
        fitted = np.einsum("rg,rg->r", self.grid.spread(term.values), self.posterior.gates)
        self.residual -= fitted
        shifts = self.loadings.levels(self.residual, self.weight)
        self.residual -= shifts[self.loadings.arm]
        self.levels += shifts
        return term, fitted


def _weights(codes: Ints, columns: Ints, gates: Floats) -> Floats:
    return np.column_stack([gate[codes[at]] for at, gate in zip(columns, gates, strict=True)])


def _pair_gate(grid: ShapeGrid, weighted: Floats) -> list[tuple[int, Floats]]:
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
