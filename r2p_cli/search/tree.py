"""The tree of splits."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from r2p_cli.arrays import Floats, Mask
from r2p_cli.inference.selection import SplitChoice
from r2p_cli.search.splitter import Split


class SplitEvidence(NamedTuple):
    """The evidence for a split's column."""

    p_value: float  # of that column alone, corrected for all that were searched
    resampled: Floats  # (columns, resamples): the log evidence of each column in that node


@dataclass(eq=False)
class Node:
    split: Split | None = None
    children: list["Node"] = field(default_factory=list)  # left, right
    choice: SplitChoice | None = None  # where a test led to the split
    evidence: SplitEvidence | None = None  # likewise

    @property
    def column(self) -> int:
        assert self.split
        return self.split.column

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
        return replace(self, children=[child.without(leaf) for child in self.children])
