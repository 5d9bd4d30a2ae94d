"""The rules as one SQL CASE expression that gives a row's subgroup id."""

import re
from collections.abc import Callable
from typing import Any

from msgspec import Struct

from r2p_cli.errors import InputError
from r2p_cli.model.records import FittedModel
from r2p_cli.model.rules import Condition, moment_text, number_text

_UNWRITABLE = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f]")
_BACKTICK_ESCAPES = re.compile(r"[\\'\x00-\x1f\x7f-\x9f]|\$(?=\{)")
_BACKTICK_REFUSES = re.compile(r"[`\\\x00-\x1f\x7f-\x9f]|\$\{")
# Snowflake reads '\\' as one backslash and the other engines as two; the first is the same.
_BACKSLASH = r"' || SUBSTR('\\', 1, 1) || '"
_EXACT_IN_ANY_FLOAT = 2**24


class _Dialect(Struct):
    name: Callable[[str], str]
    text: Callable[[str], str]


def case_expression(model: FittedModel, dialect: str) -> str:
    """NULL for a row that is in no subgroup."""
    if dialect not in DIALECTS:
        raise InputError(f"--dialect must be {' or '.join(DIALECTS)}, not {dialect!r}.")
    lines = ["CASE"]
    for subgroup in model.subgroups:
        tests = [_test(condition, DIALECTS[dialect]) for condition in subgroup.conditions]
        joined = "\n   AND ".join(tests) or "1 = 1"
        lines.append(f"  WHEN {joined} THEN {subgroup.id}")
    return "\n".join([*lines, "  ELSE NULL", "END"]) + "\n"


def _test(condition: Condition, dialect: _Dialect) -> str:
    name, missing = dialect.name(condition.column), condition.missing
    if condition.allows_any_value:
        return "1 = 1" if missing else f"{name} IS NOT NULL"
    if condition.values == []:
        return f"{name} IS NULL" if missing else "1 = 0"

    def literal(value: Any) -> str:
        return _literal(value, condition.kind, dialect)

    if condition.values:
        values = ", ".join(map(literal, condition.values))
        test = f"{name} {'NOT IN' if condition.negate else 'IN'} ({values})"
    else:
        sides = dict(zip((">=", "<"), condition.bounds, strict=True))
        test = " AND ".join(
            f"{name} {sign} {literal(bound)}" for sign, bound in sides.items() if bound is not None
        )
    return f"({test} OR {name} IS NULL)" if missing else test


def _literal(value: Any, kind: str, dialect: _Dialect) -> str:
    if kind == "text":
        return dialect.text(value)
    if kind == "boolean":
        return "TRUE" if value else "FALSE"
    if kind == "number":
        return _number(value)
    # SQLite has no DATE literal. It compares this as text, and the others cast it.
    return f"'{moment_text(value)}'"


def _number(value: float) -> str:
    """An exponent makes a literal a double; DuckDB would read 0.1 as a DECIMAL."""
    whole = abs(value) < _EXACT_IN_ANY_FLOAT and value == int(value)
    if whole or (isinstance(value, int) and abs(value) < 2**63):
        return str(int(value))
    text = number_text(float(value))
    return text if "e" in text else f"{text}e0"


def _standard_name(name: str) -> str:
    if not name or _UNWRITABLE.search(name):
        raise InputError(f"SQL cannot name the column {name!r}. Rename it and fit again.")
    return '"' + name.replace('"', '""') + '"'


def _standard_text(text: str) -> str:
    if _UNWRITABLE.search(text):
        raise InputError(
            f"Standard SQL has no portable way to write the control character in {text!r}. "
            "Clean that value and fit again."
        )
    return "'" + text.replace("'", "''").replace("\\", _BACKSLASH) + "'"


def _backtick_name(name: str) -> str:
    if not name or _BACKTICK_REFUSES.search(name):
        raise InputError(
            f"Spark and BigQuery have no common way to write the column name {name!r}. "
            "Rename it and fit again, or use --dialect standard."
        )
    return f"`{name}`"


def _backtick_text(text: str) -> str:
    """Spark fills in ${...} even inside a string, so that is escaped too."""

    def escape(match: re.Match[str]) -> str:
        return "\\" + match[0] if match[0] in "\\'" else f"\\u{ord(match[0]):04x}"

    return f"'{_BACKTICK_ESCAPES.sub(escape, text)}'"


DIALECTS = {
    "standard": _Dialect(_standard_name, _standard_text),
    "backtick": _Dialect(_backtick_name, _backtick_text),
}
