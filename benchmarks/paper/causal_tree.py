"""The one causal tree behind all four baselines. They differ in criterion and in use of rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from r2p_cli.arrays import Floats, Ints, Mask

FEWEST_ASIDE = 3  # per arm and leaf, so that the rows set aside give a mean and a variance


@dataclass(frozen=True)
class Moments:
    """Each field has the arm as its last axis."""

    count: Floats
    mean: Floats
    variance: Floats

    @classmethod
    def from_sums(cls, sums: Floats) -> "Moments":
        count, total, squares = np.moveaxis(sums, -1, 0)
        mean = total / np.maximum(count, 1)
        return cls(count, mean, np.maximum(squares - total * mean, 0) / np.maximum(count - 1, 1))

    @classmethod
    def of(cls, arm: Ints, outcome: Floats) -> "Moments":
        return cls.from_sums(_powers(arm, outcome).sum(axis=0))

    @property
    def rows(self) -> Floats:
        return self.count.sum(axis=-1)

    @property
    def effect(self) -> Floats:
        return self.mean[..., 1] - self.mean[..., 0]

    @property
    def effect_variance(self) -> Floats:
        return (self.variance / np.maximum(self.count, 1)).sum(axis=-1)


# A leaf's worth, from its building rows and its rows set aside. A split must raise the sum.
Criterion = Callable[[Moments, Moments], Floats]


def adaptive(build: Moments, aside: Moments) -> Floats:
    return build.rows * build.effect**2


def honest(build: Moments, aside: Moments) -> Floats:
    """Athey and Imbens: pay for the variance of the estimate in both halves."""
    return build.rows * (build.effect**2 - 2 * build.effect_variance)


def generalizing(build: Moments, aside: Moments) -> Floats:
    """Tran and Zheleva: pay for an effect that the validation rows do not repeat."""
    return adaptive(build, aside) - aside.rows * np.abs(aside.effect - build.effect)


@dataclass(frozen=True)
class Tree:
    build: Moments
    worth: float  # by the criterion, if this node were a leaf
    column: int = -1
    threshold: float = 0.0
    children: tuple["Tree", ...] = ()

    @property
    def leaves(self) -> int:
        return sum(child.leaves for child in self.children) or 1

    def as_leaf(self) -> "Tree":
        return Tree(self.build, self.worth)

    def with_children(self, change: Callable[["Tree"], "Tree"]) -> "Tree":
        return replace(self, children=tuple(map(change, self.children)))

    def place(self, x: Floats) -> Ints:
        """The leaf of each row, counted from the left."""
        if not self.children:
            return np.zeros(len(x), int)
        left, right = self.children
        goes_left = x[:, self.column] <= self.threshold
        return np.where(goes_left, left.place(x), left.leaves + right.place(x))


def grow(
    x: Floats,
    arm: Ints,
    outcome: Floats,
    aside: Mask,
    criterion: Criterion,
    min_size: int,
    max_depth: int,
) -> Tree:
    """Split greedily for as long as the criterion gains. Nothing is pruned here."""
    powers = _powers(arm, outcome)
    sums = np.stack([powers * half[:, None, None] for half in (~aside, aside)], axis=1)
    fewest = np.array([[min_size], [FEWEST_ASIDE if aside.any() else 0]])

    def branch(rows: Ints, depth: int) -> Tree:
        total = sums[rows].sum(axis=0)
        leaf = Tree(Moments.from_sums(total[0]), float(_worth(total, criterion)))
        found = _best_split(x[rows], sums[rows], criterion, fewest) if depth < max_depth else None
        if found is None:
            return leaf
        goes_left = x[rows, found[0]] <= found[1]
        left, right = branch(rows[goes_left], depth + 1), branch(rows[~goes_left], depth + 1)
        return Tree(leaf.build, leaf.worth, *found, (left, right))

    return branch(np.arange(len(x)), 0)


def _best_split(
    x: Floats, sums: Floats, criterion: Criterion, fewest: Ints
) -> tuple[int, float] | None:
    total = sums.sum(axis=0)
    if (total[..., 0] < 2 * fewest).any():
        return None
    order = np.argsort(x, axis=0)
    ranked = np.take_along_axis(x, order, axis=0)
    position, column = np.nonzero(ranked[:-1] < ranked[1:])
    left = sums[order].cumsum(axis=0)[position, column]
    right = total - left
    allowed = np.flatnonzero((np.minimum(left, right)[..., 0] >= fewest).all(axis=(1, 2)))
    worth = _worth(left[allowed], criterion) + _worth(right[allowed], criterion)
    if not (worth > _worth(total, criterion)).any():
        return None
    best = allowed[worth.argmax()]
    return int(column[best]), float(ranked[position[best] + np.arange(2), column[best]].mean())


def _worth(sums: Floats, criterion: Criterion) -> Floats:
    return criterion(*(Moments.from_sums(half) for half in np.moveaxis(sums, -3, 0)))


def _powers(arm: Ints, outcome: Floats) -> Floats:
    """Each row's count, outcome and squared outcome under its arm, as (rows, 2, 3)."""
    return np.eye(2)[arm][:, :, None] * (outcome[:, None] ** np.arange(3))[:, None, :]
