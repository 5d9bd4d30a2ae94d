"""The tree of splits."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from r2p_cli.arrays import Mask
from r2p_cli.inference.selection import Choice
from r2p_cli.search.splitter import Split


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
