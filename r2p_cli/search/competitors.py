"""How strong the other columns were at each split, for the selection bias of the one that won."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from r2p_cli.arrays import Floats
from r2p_cli.inference.selection import SplitChoice
from r2p_cli.search.tree import Node

# A log Bayes factor is half of z squared, less this price for not knowing the size of the effect.
OCCAM = 1.5


def with_competitors(
    tree: Node, evidence: Floats, shares: Floats
) -> Iterator[tuple[Node, SplitChoice]]:
    """`evidence` is each column's log Bayes factor in all rows, and `shares` are the leaves'.

    A column is taken to matter alike in every node, unless a split above has used it.
    """
    strengths = np.sqrt(2 * np.maximum(evidence + OCCAM, 0))
    pending: list[tuple[Node, list[int]]] = [(tree, [])]
    while pending:
        node, used = pending.pop()
        if node.split and node.choice:
            used = [*used, node.split.column]
            share = shares[np.logical_or(*tree.sides(node))].sum()
            competitors = np.delete(strengths, used) * np.sqrt(share)
            yield node, replace(node.choice, competitors=tuple(competitors.tolist()))
            pending += [(child, used) for child in node.children]
