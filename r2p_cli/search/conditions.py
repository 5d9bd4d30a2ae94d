"""Turn the splitter's numeric cuts into conditions in the columns' own names and units."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Any

import numpy as np
from msgspec.structs import replace

from r2p_cli.binning import roundest
from r2p_cli.model.records import Column
from r2p_cli.model.rules import Condition, merge
from r2p_cli.search.splitter import Split
from r2p_cli.search.tree import Node
from r2p_cli.study.passes.summary import ColumnSummary
from r2p_cli.tables.values import float32
from r2p_cli.tables.values.bands import MOST_BANDS, in_order
from r2p_cli.tables.values.integers import EXACT_BELOW

_EPOCH = datetime(1970, 1, 1)
_STARTS = {"month": 1, "day": 1, "hour": 0, "minute": 0, "second": 0, "microsecond": 0}


def node_conditions(
    root: Node, columns: Sequence[Column], summary: ColumnSummary
) -> dict[Node, list[Condition]]:
    """The conditions on the way to each node, in preorder."""
    paths: dict[Node, list[Condition]] = {root: []}
    for node in root.walk():
        if node.split is not None:
            sides = split_conditions(node.split, columns[node.split.column], summary)
            for child, side in zip(node.children, sides, strict=True):
                paths[child] = [*paths[node], _within(side, paths[node])]
    return {node: paths[node] for node in root.walk()}


def leaf_rules(
    root: Node, columns: Sequence[Column], summary: ColumnSummary
) -> list[list[Condition]]:
    paths = node_conditions(root, columns, summary)
    return [merge(paths[leaf]) for leaf in root.leaves()]


def split_conditions(split: Split, column: Column, summary: ColumnSummary) -> list[Condition]:
    """The left side's, and the right's."""
    name, kind = column.name, column.kind
    few = summary.few_values(name)
    if split.left_codes is not None and column.levels is not None:
        tests = _category_tests(split.left_codes, column.levels, few)
    elif split.is_on_missing:
        tests = [{"values": [], "negate": True}, {"values": [], "negate": False}]
    elif column.levels is not None:  # bands. Any that the node lacks go to the nearer side
        lower = frozenset(range(int(split.below + split.above) // 2 + 1))
        tests = _category_tests(lower, column.levels, summary.few_values(name, MOST_BANDS))
    elif kind in ("number", "boolean") and few is not None and _are_two(few):
        tests = [{"values": [plain_number(value)], "negate": False} for value in few]
    else:
        cut = threshold(split.below, split.above, kind)
        tests = [{"low": None, "high": cut}, {"low": cut, "high": None}]
    gaps = name in summary.has_missing
    return [
        Condition(column=name, kind=kind, **test, missing=gaps and split.missing_left == is_left)
        for test, is_left in zip(tests, (True, False), strict=True)
    ]


def _are_two(values: list[Any]) -> bool:
    return len(values) == 2 and values[1] not in float32.spellings(values[0])


def _category_tests(
    left_codes: frozenset[int], levels: list[str], few: list[str] | None
) -> list[dict[str, Any]]:
    sides = [
        [level for level in in_order(levels) if (levels.index(level) in left_codes) == is_left]
        for is_left in (True, False)
    ]
    if few is not None and set(few) == set(levels):  # short enough to spell out both
        return [{"values": side, "negate": False} for side in sides]
    pooled_left = len(levels) in left_codes
    named = sides[pooled_left]
    return [{"values": named, "negate": pooled_left}, {"values": named, "negate": not pooled_left}]


def _within(condition: Condition, path: list[Condition]) -> Condition:
    """Leave out of a branch's condition the values that cannot reach it."""
    above = [earlier for earlier in path if earlier.column == condition.column]
    narrowed = replace(condition, missing=all(one.missing for one in [*above, condition]))
    if condition.kind == "text" and not condition.negate:
        return replace(narrowed, values=merge([*above, condition])[0].values)
    return narrowed


def as_number(cut: Any, kind: str) -> float:
    """A condition's threshold, as the splitter counts it."""
    return float(cut) if kind == "number" else (datetime.fromisoformat(cut) - _EPOCH) / _unit(kind)


def _unit(kind: str) -> timedelta:
    return timedelta(days=1) if kind == "date" else timedelta(microseconds=1)


def threshold(below: float, above: float, kind: str) -> Any:
    if kind == "number":
        return _number_between(float(below), float(above))
    unit = _unit(kind)
    # As a float, the last microsecond of 9999 rounds up to a year that Python does not have.
    last = (datetime.max - _EPOCH) // unit
    low, high = (_EPOCH + unit * min(int(count), last) for count in (below, above))
    # The start of a year if one lies in the gap, else of a month, and so on.
    for kept in range(len(_STARTS) + 1):
        starts: dict[str, Any] = dict(list(_STARTS.items())[kept:])
        if (moment := high.replace(**starts)) > low:
            break
    return moment.date().isoformat() if kind == "date" else moment.isoformat()


def _number_between(below: float, above: float) -> Any:
    """Doubles widened from Float32 are matched as they were meant, so the cut must clear both."""
    low, high = max(below, float32.meant(below)), min(above, float32.meant(above))
    if low >= high:
        low, high = below, above
    cut = float(roundest(np.array([low]), np.array([high]))[0])
    if cut == high and abs(cut) >= EXACT_BELOW:  # the integer behind `high` may be a little less
        cut = max(float(roundest(np.array([low]), np.nextafter([high], low))[0]), low)
    return plain_number(cut if cut > low else high)


def plain_number(value: Any) -> Any:
    """A whole number without its point, and with the digits that were meant."""
    whole = isinstance(value, float) and value.is_integer() and abs(value) < 2**63
    return int(Decimal(repr(value))) if whole else value
