"""Grow the tree best-first: always make the split that removes the most impurity."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from r2p_cli.arrays import Ints, Mask
from r2p_cli.inference.selection import Choice
from r2p_cli.search.paper.stopping import NodeContext, StoppingRule
from r2p_cli.search.splitter import Candidate, Split, Splitter


@dataclass(eq=False)
class Node:
    split: Split | None = None
    children: list["Node"] = field(default_factory=list)  # left, right
    choice: Choice | None = None  # where a test led to the split

    def walk(self) -> Iterator["Node"]:
        yield self
        for child in self.children:
            yield from child.walk()

    def leaves(self) -> list["Node"]:
        return [node for node in self.walk() if not node.children]

    def sides(self, node: "Node") -> tuple[Mask, Mask]:
        """Which of this tree's leaves lie left of a split in it, and which right."""
        left, right = (
            [leaf in child.leaves() for leaf in self.leaves()] for child in node.children
        )
        return np.array(left), np.array(right)

    def without(self, leaf: "Node") -> "Node":
        """The tree with a leaf merged back: its sibling takes over its rows."""
        if leaf in self.children:
            return next(child for child in self.children if child is not leaf)
        return Node(self.split, [child.without(leaf) for child in self.children], self.choice)


def grow(splitter: Splitter, accepts: StoppingRule, max_depth: int, max_leaves: int) -> Node:
    criterion = splitter.criterion
    rows = np.arange(len(splitter.values))
    root, root_impurity = Node(), criterion.impurity(rows)
    waiting: list[tuple[Node, NodeContext, Candidate]] = []

    def consider(node: Node, rows: Ints, columns_above: tuple[int, ...]) -> None:
        if len(columns_above) >= max_depth or len(root.leaves()) >= max_leaves:
            return
        context = NodeContext(rows, criterion.impurity(rows), root_impurity, columns_above)
        best = next((c for c in splitter.candidates(rows) if accepts(c, context)), None)
        if best:
            waiting.append((node, context, best))

    consider(root, rows, ())
    while waiting and len(root.leaves()) < max_leaves:
        gains = [context.impurity - best.impurity for _, context, best in waiting]
        node, context, best = waiting.pop(int(np.argmax(gains)))
        node.split, node.children = best.split, [Node(), Node()]
        for child, side in zip(node.children, (best.left, ~best.left), strict=True):
            consider(child, context.rows[side], (*context.columns_above, best.split.column))
    return root
