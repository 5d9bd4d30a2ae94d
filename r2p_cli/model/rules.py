"""Conditions on one column, and the rules that a person would write for them.

A condition is a range (`low <= x < high`) or a set (`values`, `negate`) of present values;
`missing` adds the rows that have no value.
"""

import json
import re
from collections.abc import Iterable
from datetime import datetime
from typing import Any

Condition = dict[str, Any]

_AMBIGUOUS = re.compile(r'[,{}"<>=!]|^[\s(]|\s$|\s\s|\s(and|or|in|is|not)\s|^(missing)?$')


def merge(conditions: Iterable[Condition]) -> list[Condition]:
    """Reduce a path's conditions to one per column, selecting exactly the same rows.

    The one exception is a range with excluded values inside it, which takes two.
    """
    by_column: dict[str, list[Condition]] = {}
    for condition in conditions:
        by_column.setdefault(condition["column"], []).append(condition)
    merged = [condition for group in by_column.values() for condition in _merge_column(group)]
    return [each for each in merged if not (each["missing"] and allows_any_value(each))]


def allows_any_value(condition: Condition) -> bool:
    """Whether every value that is present satisfies the condition."""
    if "values" in condition:
        return condition["negate"] and not condition["values"]
    return condition["low"] is None and condition["high"] is None


def describe(condition: Condition) -> str:
    """One condition in words, such as `40 <= age < 65` or `bmi >= 30 or missing`."""
    name = _word(condition["column"])
    if allows_any_value(condition):
        return f"any {name}" if condition["missing"] else f"{name} is not missing"
    if _is_missing_only(condition):
        return f"{name} is missing"
    text = (_describe_set if "values" in condition else _describe_range)(name, condition)
    return f"{text} or missing" if condition["missing"] else text


def rule_text(conditions: Iterable[Condition]) -> str:
    """The conditions joined by "and", or "all rows" when there are none."""
    conditions = list(conditions)
    if len(conditions) == 1:
        return describe(conditions[0])
    parts = [f"({describe(each)})" if _has_or(each) else describe(each) for each in conditions]
    return " and ".join(parts) or "all rows"


def _merge_column(group: list[Condition]) -> list[Condition]:
    column = {"column": group[0]["column"], "kind": group[0]["kind"]}
    missing = {"missing": all(each["missing"] for each in group)}
    low, high = _intersect_ranges([each for each in group if "values" not in each])
    values, negate = _intersect_sets([each for each in group if "values" in each])
    if low is not None and high is not None and _order(low) >= _order(high):
        values, negate = [], False
    values = [v for v in values if (low is None or v >= low) and (high is None or v < high)]
    as_range = column | {"low": low, "high": high} | missing
    as_set = column | {"values": values, "negate": negate} | missing
    if not negate or all("values" in each for each in group):
        return [as_set]
    if not values:
        return [as_range]
    return [as_set] if allows_any_value(as_range) else [as_range, as_set]


def _intersect_ranges(ranges: list[Condition]) -> tuple[Any, Any]:
    lows = [each["low"] for each in ranges if each["low"] is not None]
    highs = [each["high"] for each in ranges if each["high"] is not None]
    return max(lows, key=_order, default=None), min(highs, key=_order, default=None)


def _intersect_sets(sets: list[Condition]) -> tuple[list[Any], bool]:
    barred = dict.fromkeys(value for each in sets if each["negate"] for value in each["values"])
    lists = [each["values"] for each in sets if not each["negate"]]
    if not lists:
        return list(barred), True
    allowed = set(lists[0]).intersection(*lists[1:]).difference(barred)
    return [value for value in lists[0] if value in allowed], False


def _order(bound: Any) -> Any:
    return datetime.fromisoformat(bound) if isinstance(bound, str) else bound


def _is_missing_only(condition: Condition) -> bool:
    return condition["missing"] and condition.get("values") == [] and not condition["negate"]


def _has_or(condition: Condition) -> bool:
    return condition["missing"] and not (_is_missing_only(condition) or allows_any_value(condition))


def _describe_range(name: str, condition: Condition) -> str:
    low, high, kind = condition["low"], condition["high"], condition["kind"]
    if low is None:
        return f"{name} < {_value(high, kind)}"
    if high is None:
        return f"{name} >= {_value(low, kind)}"
    return f"{_value(low, kind)} <= {name} < {_value(high, kind)}"


def _describe_set(name: str, condition: Condition) -> str:
    values, negate, kind = condition["values"], condition["negate"], condition["kind"]
    if len(values) != 1:
        listed = ", ".join(_value(value, kind) for value in values)
        return f"{name} {'not in' if negate else 'in'} {{{listed}}}"
    if kind == "boolean":
        return f"{name} = {_value(values[0] != negate, kind)}"
    return f"{name} {'!=' if negate else '='} {_value(values[0], kind)}"


def _value(value: Any, kind: str) -> str:
    if kind == "text":
        return _word(value)
    if kind == "boolean":
        return "true" if value else "false"
    if kind == "number":
        return number_text(value)
    return moment_text(value)


def number_text(value: float) -> str:
    """The shortest text that reads back as exactly this number."""
    if isinstance(value, int):
        return str(value)
    return re.sub(r"e\+?(-?)0*", r"e\1", repr(float(value) + 0.0).removesuffix(".0"))


def moment_text(value: str) -> str:
    """An ISO date or time without the parts that are zero."""
    text = datetime.fromisoformat(value).isoformat(" ", "microseconds")
    return text.rstrip("0").removesuffix(".").removesuffix(" 00:00:00")


def _word(text: str) -> str:
    """A name or value, quoted if it could be misread as part of the rule around it."""
    if _AMBIGUOUS.search(text) or text.count("(") != text.count(")") or not text.isprintable():
        return json.dumps(text, ensure_ascii=False)
    return text
