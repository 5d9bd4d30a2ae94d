"""Mend, on all rows of a large table, the propensities that were learnt from its sample.

The bias of a doubly robust score is the error in the propensity times that in the outcome's model.
It depends on the size of the sample, and so outgrows the standard errors of a far larger table.
Raking (Deming and Stephan 1940) balances the arms in the bins of each column, which removes the
part of that error that lies along single columns. No outcome has a say.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import chdtrc

from r2p_cli.adding import Each, FieldByField
from r2p_cli.arrays import Floats
from r2p_cli.inference.scores import Scores
from r2p_cli.search.rows import Batch, BatchCovariates, SearchRows

LEVEL = 0.05  # for all columns together: needless raking only adds a little noise
MOST_STEPS = 8  # each is a pass, and a lookup in every later one
MOST_FACTOR = 2.0  # on a row's odds, in one step: a bin may all but lack an arm


@dataclass(frozen=True)
class Raking:
    steps: tuple[tuple[int, Floats], ...] = ()  # a column, and its factors by bin and arm

    def scores(self, scores: Scores, covariates: BatchCovariates) -> Scores:
        if not self.steps or scores.weight is None:
            return scores
        own = 1 if scores.tilt is None else scores.tilt
        odds = scores.weight - own  # against the row's own arm
        for column, factors in self.steps:
            cells = covariates.coarse(column, None).astype(np.intp) * scores.arms + scores.arm
            odds *= factors.take(cells)
        return replace(scores, weight=odds + own)

    def batch(self, batch: Batch) -> Batch:
        return replace(batch, scores=self.scores(batch.scores, batch.covariates))


@dataclass(frozen=True)
class _Margins(FieldByField):
    """As (bins, arms)."""

    sizes: Floats
    stood_for: Floats  # the rows of other arms that this arm's weights stand for
    own_squares: Floats  # of each row's part in `sizes`
    squares: Floats  # and in `stood_for`

    @property
    def others(self) -> Floats:
        return self.sizes.sum(axis=1, keepdims=True) - self.sizes

    def chi_square(self) -> tuple[float, int]:
        """For an average arm, with its degrees of freedom."""
        gaps, filled = np.square(self.stood_for - self.others), self.stood_for > 0
        variance = self.squares + self.own_squares.sum(axis=1, keepdims=True) - self.own_squares
        filled &= self.others.any(axis=0)  # the treated stand for none, in an effect on them
        arms = max(int(filled.any(axis=0).sum()), 1)
        return float((gaps[filled] / variance[filled]).sum() / arms), filled.sum() // arms


def rake(searched: SearchRows) -> Raking:
    """Always along the column that is most out of balance, for as long as one clearly is."""
    raking, columns = Raking(), list(range(len(searched.columns)))
    design_effect, level = _design_effect(searched), LEVEL / len(columns)
    for _ in range(MOST_STEPS):
        bins = [searched.columns[at].levels + 1 for at in columns]
        balances = searched.map_reduce(partial(_balances, raking, columns, bins))
        statistics, df = np.transpose([each.chi_square() for each in balances])
        statistics /= design_effect
        order = np.argsort(df - statistics, kind="stable")
        if not (clear := [at for at in order if chdtrc(df[at], statistics[at]) < level]):
            break
        worst = clear[0]
        factors = _factors(balances[worst], 1 - df[worst] / statistics[worst])
        raking = Raking((*raking.steps, (columns[worst], factors)))
        columns = [columns[at] for at in clear[:MOST_STEPS]]
    return raking


def _factors(balance: _Margins, signal: float) -> Floats:
    """Shrunk to the share of the imbalance that is not chance."""
    ratio = np.ones(balance.sizes.shape)
    np.divide(balance.others, balance.stood_for, out=ratio, where=balance.stood_for > 0)
    return ratio.clip(1 / MOST_FACTOR, MOST_FACTOR) ** signal


def _balances(
    raking: Raking, columns: Sequence[int], bins: Sequence[int], batch: Batch
) -> Each[_Margins]:
    scores = raking.batch(batch).scores
    sizes, stood_for = scores.sizes, scores.weights - scores.sizes
    count = 1 if scores.count is None else scores.count
    terms = [count * each for each in (sizes, stood_for, sizes**2, stood_for**2)]

    def balance(column: int, count: int) -> _Margins:
        cells = batch.covariates.coarse(column, None).astype(np.intp) * scores.arms + scores.arm
        sums = (np.bincount(cells, each, count * scores.arms) + 0.0 for each in terms)
        return _Margins(*(each.reshape(count, -1) for each in sums))

    return Each(map(balance, columns, bins))


def _design_effect(searched: SearchRows) -> float:
    """By how much the rows of a cluster, in sharing their arm, add to a chance imbalance."""
    if searched.sample.scores.cluster is None:
        return 1.0
    by_unit, squares = searched.map_reduce(partial(_gaps, searched.multipliers.units))
    return max(float(by_unit @ by_unit / squares.sum()), 1.0)


def _gaps(units: int, batch: Batch) -> Each[Any]:
    scores = batch.scores
    gaps = scores.weights * (scores.arm == 0) - scores.sizes
    counted = gaps if scores.count is None else gaps * scores.count
    return Each([np.bincount(batch.unit, counted, units), counted @ gaps])
