"""Conditions on one column, and the rules that a person would write for them."""

import json
import re
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Any

from msgspec import UNSET, Struct, UnsetType
from msgspec.structs import replace

from r2p_cli.tables.options import ColumnKind

if TYPE_CHECKING:  # which of these it is follows from the column's kind
    Bound = Any
    Value = Any
else:
    Bound, Value = int | float | str | None, bool | int | float | str

_AMBIGUOUS = re.compile(r'[,{}"<>=!]|^[\s(]|\s$|\s\s|\s(and|or|in|is|not)\s|^(missing)?$')


class Condition(Struct, frozen=True, kw_only=True):
    """A range, low <= x < high, or a set: a value in (with negate, not in) values.

    `missing` adds the rows that have no value.
    """

    column: str
    kind: ColumnKind
    low: Bound | UnsetType = UNSET
    high: Bound | UnsetType = UNSET
    values: list[Value] | UnsetType = UNSET
    negate: bool | UnsetType = UNSET
    missing: bool

    def __post_init__(self) -> None:
        if self.values is not UNSET:
            if self.negate is UNSET:
                raise ValueError("A set needs `negate`")
        elif UNSET in (self.low, self.high) or self.kind in ("text", "boolean"):
            raise ValueError("A range needs `low`, `high` and a column with an order")

    @property
    def bounds(self) -> tuple[Any, Any]:
        return (self.low, self.high) if self.values is UNSET else (None, None)

    @property
    def allows_any_value(self) -> bool:
        """Whether every value that is present satisfies it."""
        return self.bounds == (None, None) and not self.values and self.negate is not False

    @property
    def is_missing_only(self) -> bool:
        return self.missing and self.values == [] and not self.negate


Rules = Sequence[Sequence[Condition]]


def columns_of(rules: Rules) -> list[str]:
    """In the order of their first use."""
    return list(dict.fromkeys(condition.column for rule in rules for condition in rule))


def merge(conditions: Iterable[Condition]) -> list[Condition]:
    """Reduce a path's conditions to one per column, selecting exactly the same rows.

    The one exception is a range with excluded values inside it, which takes two.
    """
    by_column: dict[str, list[Condition]] = {}
    for condition in conditions:
        by_column.setdefault(condition.column, []).append(condition)
    merged = [condition for group in by_column.values() for condition in _merge_column(group)]
    return [each for each in merged if not (each.missing and each.allows_any_value)]


def describe(condition: Condition) -> str:
    """One condition in words, such as `40 <= age < 65` or `bmi >= 30 or missing`."""
    name = _word(condition.column)
    if condition.allows_any_value:
        return f"any {name}" if condition.missing else f"{name} is not missing"
    if condition.is_missing_only:
        return f"{name} is missing"
    text = (_describe_range if condition.values is UNSET else _describe_set)(name, condition)
    return f"{text} or missing" if condition.missing else text


def without_name(rule: str, column: str) -> str:
    """What `describe` wrote, to stand under its column's name: `40 to < 65`, or `north`."""
    name = _word(column)
    if not rule.startswith(f"{name} ") and f" <= {name} < " in rule:
        return rule.replace(f" <= {name} < ", " to < ", 1)
    text = rule.removeprefix(f"{name} ")
    if not text.startswith("= "):
        return text.removeprefix("is ")
    # On a line of its own a value needs no quotes, unless it reads as no value.
    return re.sub(r'^"(?!missing")([^"\\\s]+(?: [^"\\\s]+)*)"$', r"\1", text[2:])


def rule_text(conditions: Iterable[Condition]) -> str:
    """The conditions joined by "and", or "all rows" when there are none."""
    conditions = list(conditions)
    if len(conditions) == 1:
        return describe(conditions[0])
    parts = [f"({describe(each)})" if _has_or(each) else describe(each) for each in conditions]
    return " and ".join(parts) or "all rows"


def _merge_column(group: list[Condition]) -> list[Condition]:
    lows, highs = zip(*(each.bounds for each in group), strict=True)
    low = max((each for each in lows if each is not None), key=_order, default=None)
    high = min((each for each in highs if each is not None), key=_order, default=None)
    values, negate = _intersect_sets(group)
    if low is not None and high is not None and _order(low) >= _order(high):
        values, negate = [], False
    values = [v for v in values if (low is None or v >= low) and (high is None or v < high)]
    first = replace(group[0], missing=all(each.missing for each in group))
    as_set = replace(first, low=UNSET, high=UNSET, values=values, negate=negate)
    if not negate or all(each.values is not UNSET for each in group):
        return [as_set]
    as_range = replace(first, low=low, high=high, values=UNSET, negate=UNSET)
    if not values:
        return [as_range]
    return [as_set] if as_range.allows_any_value else [as_range, as_set]


def _intersect_sets(group: list[Condition]) -> tuple[list[Value], bool]:
    barred = dict.fromkeys(value for each in group if each.negate for value in each.values or ())
    lists = [each.values or [] for each in group if each.negate is False]
    if not lists:
        return list(barred), True
    allowed = set(lists[0]).intersection(*lists[1:]).difference(barred)
    return [value for value in lists[0] if value in allowed], False


def _order(bound: Any) -> Any:
    return datetime.fromisoformat(bound) if isinstance(bound, str) else bound


def _has_or(condition: Condition) -> bool:
    return condition.missing and not (condition.is_missing_only or condition.allows_any_value)


def _describe_range(name: str, condition: Condition) -> str:
    (low, high), kind = condition.bounds, condition.kind
    if low is None:
        return f"{name} < {value_text(high, kind)}"
    if high is None:
        return f"{name} >= {value_text(low, kind)}"
    return f"{value_text(low, kind)} <= {name} < {value_text(high, kind)}"


def _describe_set(name: str, condition: Condition) -> str:
    values, negate, kind = condition.values or [], condition.negate, condition.kind
    if len(values) != 1:
        listed = ", ".join(value_text(value, kind) for value in values)
        return f"{name} {'not in' if negate else 'in'} {{{listed}}}"
    if kind == "boolean":
        return f"{name} = {value_text(values[0] != negate, kind)}"
    return f"{name} {'!=' if negate else '='} {value_text(values[0], kind)}"


def value_text(value: Any, kind: str) -> str:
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
