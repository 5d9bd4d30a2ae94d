"""Terms for a regression that is linear in its slopes, and yet follows bends and products."""

from dataclasses import dataclass

import numpy as np

from r2p_cli.arrays import Floats, Ints
from r2p_cli.estimators.base import Features
from r2p_cli.estimators.dense import VALUE, Dense

KNOTS = (0.2, 0.5, 0.8)  # quantiles
# Of `Dense`. Either then adds at most about 120 terms.
BENDS_UP_TO_COLUMNS, PRODUCTS_UP_TO_COLUMNS = 40, 15
MOST_CELLS = 2_000_000  # at once: a cross-product of so many takes a tenth of a second or less
ROWS_PER_TERM = 20  # but never fewer than these


@dataclass(frozen=True)
class Basis:
    dense: Dense
    bent: Ints  # the column of `dense` behind each hinge
    knots: Floats
    pairs: Ints  # (2, products)

    @classmethod
    def learn(cls, features: Features, has_products: bool = True) -> "Basis":
        width = len((dense := Dense.learn(features)).source)
        some = dense.standardized(features.take(thinned(np.arange(len(features)), width)))
        hinges = [
            (at, knot)
            for at in np.flatnonzero((dense.code == VALUE) & (width <= BENDS_UP_TO_COLUMNS))
            for knot in np.unique(np.quantile(some[:, at], KNOTS, method="nearest"))
            if some[:, at].min() < knot < some[:, at].max()
        ]
        bent, knots = np.reshape(hinges, (-1, 2)).T
        is_paired = has_products and width <= PRODUCTS_UP_TO_COLUMNS
        pairs = np.array(np.nonzero(is_paired & (dense.source[:, None] < dense.source)))
        return cls(dense, bent.astype(np.intp), knots, pairs)

    @property
    def width(self) -> int:
        return len(self.family)

    @property
    def source(self) -> Ints:
        """The covariate behind each term, up to the products."""
        return np.append(self.dense.source, self.dense.source[self.bent])

    @property
    def family(self) -> Ints:
        """Of each term: the straight ones, each column's bends, and the products."""
        sizes = len(self.dense.source), self.pairs.shape[1]
        labels = np.concatenate([np.full(sizes[0], -2), self.bent, np.full(sizes[1], -1)])
        return np.unique(labels, return_inverse=True)[1]

    def terms(self, features: Features) -> Floats:
        straight, (first, second) = self.dense.standardized(features), self.pairs
        bends = np.abs(straight[:, self.bent] - self.knots)
        return np.hstack([straight, bends, straight[:, first] * straight[:, second]])

    def times(self, features: Features, slopes: Floats) -> Floats:
        bare, parts = Features(features.values, features.levels), len(features) * self.width
        runs = np.array_split(np.arange(len(features)), parts // MOST_CELLS + 1)
        return np.concatenate([self.terms(bare.take(rows)) @ slopes for rows in runs])


def thinned(group: Ints, width: int) -> Ints:
    """Enough rows to learn so many slopes from, in whole groups unless those are large."""
    most = max(MOST_CELLS // width, ROWS_PER_TERM * width)
    if len(group) <= most:
        return np.arange(len(group))
    rng = np.random.default_rng(0)
    # A group goes in as runs of rows, so that a few large ones do not take all the room.
    order = np.lexsort((rng.random(len(group)), group))
    place = np.arange(len(group)) - np.searchsorted(group[order], group[order])
    run = np.cumsum(place % ROWS_PER_TERM == 0) - 1
    return np.sort(order[rng.random(run[-1] + 1)[run] < most / len(group)])
