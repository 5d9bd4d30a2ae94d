"""How sure each split is, in the columns' own names and units."""

from collections.abc import Iterator

import numpy as np
from msgspec import UNSET, UnsetType
from msgspec.structs import replace

from r2p_cli.binning import MAX_BINS
from r2p_cli.model.records import ColumnSupport, ColumnUse, CutRange, TreeNode
from r2p_cli.search.certainty import split_certainty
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
    appraised = split_certainty(tree, found.test(), alpha) if found.test and tree.split else {}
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
    distinct = np.unique(values[~np.isnan(values)])
    low, high = max(low, distinct[0]), min(high, distinct[-1])
    if column.levels is not None:  # bands: the lowest of the upper side
        first = int(node.split.below + node.split.above) // 2 + 1
        return CutRange(
            column.levels[min(int(low) + 1, first)], column.levels[max(int(high), first)]
        )
    if (cut := upper.condition.bounds[0]) is None:
        return UNSET
    at, kind = as_number(cut, column.kind), column.kind
    if len(distinct) <= min(MAX_BINS, len(values) / ROWS_PER_VALUE):
        # Any other threshold sets apart the same rows as one of the column's own values.
        inside = distinct[(low <= distinct) & (distinct <= high)].tolist()
        low, high = (inside[1], inside[-1]) if len(inside) > 1 else (at, at)
        ends = [
            plain_number(x) if kind == "number" else threshold(x - 1, x, kind) for x in (low, high)
        ]
    else:
        step = 0 if (distinct % 1).any() else 1
        low, high = (np.floor(low) + 1, np.floor(high)) if step else (low, high)
        slack = SLACK * (max(high, at) - min(low, at))
        spans = (low - slack, low), (high, high + slack)
        ends = [threshold(_before(first, step), last, kind) for first, last in spans]
    return CutRange(cut if at <= low else ends[0], cut if at >= high else ends[1])


def _before(value: float, step: int) -> float:
    """`step` is 1 in a column of whole numbers, and otherwise 0."""
    return float(min(np.ceil(value) - 1 if step else value, np.nextafter(value, -np.inf)))
