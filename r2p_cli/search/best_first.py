"""Best-first growth: of all leaves' best splits, always make the one that gains most.

A leaf's best split is found once. `grower.py` cannot do that, since its test is of all leaves
together, and must be run again after each split.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from r2p_cli.arrays import Floats, Ints
from r2p_cli.inference.selection import SplitChoice
from r2p_cli.search.splitter import Split
from r2p_cli.search.tree import Node


class BestSplit(NamedTuple):
    gain: float
    split: Split
    choice: SplitChoice | None = None


# From a leaf's rows and the columns that were split above it. None if it should stay a leaf.
Proposer = Callable[[Ints, tuple[int, ...]], BestSplit | None]


def grow_best_first(
    tree: Node, values: Floats, propose: Proposer, max_depth: int, max_leaves: int
) -> Node:
    """Splits the leaves of `tree` in place."""

    def proposals(
        node: Node, rows: Ints, above: tuple[int, ...]
    ) -> Iterator[tuple[BestSplit, Node, Ints, tuple[int, ...]]]:
        if node.split:
            left = node.split.sends_left(values[rows, node.column])
            for child, side in zip(node.children, (left, ~left), strict=True):
                yield from proposals(child, rows[side], (*above, node.column))
        elif len(above) < max_depth and has_room() and (best := propose(rows, above)):
            yield best, node, rows, above

    def has_room() -> bool:
        return len(tree.leaves()) < max_leaves

    waiting = list(proposals(tree, np.arange(len(values)), ()))
    while waiting and has_room():
        best, node, rows, above = waiting.pop(int(np.argmax([each[0].gain for each in waiting])))
        node.split, node.choice, node.children = best.split, best.choice, [Node(), Node()]
        waiting += proposals(node, rows, above)
    return tree
