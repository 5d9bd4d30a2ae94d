"""Read a model's tree as its reader would, and mark each word against the true rule."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import polars as pl

from benchmarks.rules.designs import Clause

Document = dict[str, Any]


class Marks(NamedTuple):
    found: bool
    exact: bool
    idle: bool  # it names a column, threshold or category that plays no part
    ranges: Sequence[bool]  # whether `cut_range` held each true cut that the tree sought
    widths: Sequence[float] = ()  # the share of the rows that lie within each such range


class _Verdict(NamedTuple):
    is_idle: bool
    is_whole: bool = False
    holds_cut: bool | None = None
    inside: int | None = None  # which of the two sides is the segment's


def mark(document: Document, rule: Sequence[Clause], frame: pl.DataFrame) -> Marks:
    """A clause is spent by its first split on the way to the segment. Any other split is idle."""
    tree, unspent, verdicts, widths, on_the_way = document["tree"], list(rule), [], [], 0
    for at, node in ((at, node) for at, node in enumerate(tree) if node["children"]):
        sides = [tree[child]["condition"] for child in node["children"]]
        about = (each for each in unspent if at == on_the_way and _is_about(each, node, sides[0]))
        clause = next(about, None)
        verdicts.append(verdict := _judged(clause, node, sides) if clause else _Verdict(True))
        unspent = [each for each in unspent if each is not clause]
        on_the_way = on_the_way if verdict.inside is None else node["children"][verdict.inside]
        if clause and verdict.holds_cut is not None:
            within = frame[clause.column].is_between(*map(node["cut_range"].get, ("low", "high")))
            widths.append(int(within.sum()) / within.count())
    idle = any(each.is_idle for each in verdicts)
    exact = not (idle or unspent) and all(each.is_whole for each in verdicts)
    ranges = [each.holds_cut for each in verdicts if each.holds_cut is not None]
    return Marks(bool(verdicts), exact, idle, ranges, widths)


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
        return _Verdict(is_idle, is_whole, inside=sides.index(named))
    if clause.low is None:
        return _Verdict(True)
    # A release that states no range is taken to have the cut right. A twin has its own scale.
    ends = node.get("cut_range") if sides[0]["column"] == clause.column else None
    holds = ends["low"] <= clause.low <= ends["high"] if ends else None
    missing = sides[1]["missing"]
    return _Verdict(holds is False or missing > clause.missing, missing == clause.missing, holds, 1)
