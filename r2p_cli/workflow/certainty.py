"""How sure each split is, in the columns' own names and units."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from msgspec import UNSET, UnsetType
from msgspec.structs import replace

from r2p_cli.binning import MAX_BINS
from r2p_cli.model.records import ColumnSupport, ColumnUse, CutRange, TreeNode
from r2p_cli.search.certainty import appraise
from r2p_cli.search.conditions import as_number, plain_number, threshold
from r2p_cli.search.discover import Discovery
from r2p_cli.search.tree import Node
from r2p_cli.study.study import Study

SLACK = 0.1  # of a range's width: each end moves out by at most this, to reach a round value
ROWS_PER_VALUE = 4  # on average, in a column that is discrete, and not just measured on few rows


def with_certainty(
    nodes: list[TreeNode], tree: Node, study: Study, found: Discovery, alpha: float
) -> Iterator[TreeNode]:
    """`nodes` are the tree's, in preorder."""
    appraised = appraise(tree, found.test(), alpha) if found.test and tree.split else {}
    for record, node in zip(nodes, tree.walk(), strict=True):
        if own := appraised.get(node):
            others = [ColumnUse(study.columns[at].name, share) for at, share in own.alternatives]
            record = replace(record, column_evidence=ColumnSupport(own.p_value, own.chosen, others))
            if own.ends:
                record.cut_range = _cut_range(study, node, nodes[record.children[1]], *own.ends)
        yield record


def _cut_range(
    study: Study, node: Node, upper: TreeNode, low: float, high: float
) -> CutRange | UnsetType:
    """It always holds the rule's own threshold. A column of two values has none."""
    column, values = study.columns[node.column], study.sample.features.values[:, node.column]
    assert node.split and upper.condition
    if column.levels is not None:  # bands: the lowest of the upper side
        first = int(node.split.below + node.split.above) // 2 + 1
        ends = min(int(low) + 1, first), min(max(int(high), first), len(column.levels) - 1)
        return CutRange(*(column.levels[each] for each in ends))
    if (cut := upper.condition.bounds[0]) is None:
        return UNSET
    is_whole = column.kind != "number" or not np.nanmax(values % 1)
    at, distinct = as_number(cut, column.kind), np.unique(values[~np.isnan(values)])
    if is_discrete := len(distinct) <= min(MAX_BINS, len(values) / ROWS_PER_VALUE):
        # Any other threshold sets apart the same rows as one of the column's own values.
        inside = distinct[(low <= distinct) & (distinct <= high)]
        low, high = (inside[1], inside[-1]) if len(inside) > 1 else (at, at)
    elif is_whole:
        low, high = np.floor(low) + 1, np.floor(high)

    def rounded(first: float, last: float) -> Any:
        if is_discrete and column.kind == "number":
            return plain_number(float(last))
        before = min(np.ceil(first) - 1 if is_whole else first, np.nextafter(first, -np.inf))
        return threshold(float(before), float(last), column.kind)

    slack = 0 if is_discrete else SLACK * (max(high, at) - min(low, at))
    return CutRange(
        cut if at <= low else rounded(low - slack, low),
        cut if at >= high else rounded(high, high + slack),
    )
