"""Read a model's tree as its reader would, and mark each word against the true rule."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from benchmarks.rules.designs import Clause

Document = dict[str, Any]


class Marks(NamedTuple):
    found: bool
    exact: bool
    idle: bool  # it names a column, threshold or category that plays no part
    ranges: list[bool]  # whether `cut_range` held each true cut that the tree sought


class _Verdict(NamedTuple):
    is_idle: bool
    is_whole: bool = False
    holds_cut: bool | None = None


def mark(document: Document, rule: Sequence[Clause]) -> Marks:
    """A clause is spent by the first split on its column, so that a second one is idle."""
    unspent, verdicts = list(rule), []
    for node, sides in _splits(document["tree"]):
        clause = next((each for each in unspent if _is_about(each, node, sides[0])), None)
        verdicts.append(_judged(clause, node, sides) if clause else _Verdict(True))
        unspent = [each for each in unspent if each is not clause]
    idle = any(each.is_idle for each in verdicts)
    exact = not (idle or unspent) and all(each.is_whole for each in verdicts)
    ranges = [each.holds_cut for each in verdicts if each.holds_cut is not None]
    return Marks(bool(verdicts), exact, idle, ranges)


def _splits(tree: list[Document]) -> Iterator[tuple[Document, list[Document]]]:
    for node in tree:
        if node["children"]:
            yield node, [tree[at]["condition"] for at in node["children"]]


def _is_about(clause: Clause, node: Document, side: Document) -> bool:
    beside = [each["name"] for each in node.get("column_evidence", {}).get("alternatives", [])]
    return side["column"] == clause.column or (
        side["column"] == clause.twin and clause.column in beside
    )


def _judged(clause: Clause, node: Document, sides: list[Document]) -> _Verdict:
    if "values" in sides[0]:
        named = min((each for each in sides if not each["negate"]), key=lambda s: len(s["values"]))
        words, true = set(named["values"]), set(clause.among)
        is_idle = bool(words - true) or named["missing"] > clause.missing
        is_whole = words == true and named["missing"] == clause.missing and clause.low is None
        return _Verdict(is_idle, is_whole)
    if clause.low is None:
        return _Verdict(True)
    # A release that states no range is taken to have the cut right. A twin has its own scale.
    ends = node.get("cut_range") if sides[0]["column"] == clause.column else None
    holds = ends["low"] <= clause.low <= ends["high"] if ends else None
    missing = sides[1]["missing"]
    return _Verdict(holds is False or missing > clause.missing, missing == clause.missing, holds)
