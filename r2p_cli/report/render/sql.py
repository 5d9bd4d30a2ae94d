"""The rules as one SQL CASE expression that gives a row's subgroup id, or the arm to give it."""

import re
from collections.abc import Callable
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from r2p_cli.errors import InputError
from r2p_cli.inference.decisions.policy import Decision, Policy
from r2p_cli.model.labels import is_number
from r2p_cli.model.records import Column, FittedModel
from r2p_cli.model.rules import Condition, moment_text, number_text
from r2p_cli.tables.values import float32

_UNWRITABLE = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f]")
_BACKTICK_ESCAPES = re.compile(r"[\\'\x00-\x1f\x7f-\x9f]|\$(?=\{)")
_BACKTICK_REFUSES = re.compile(r"[`\\\x00-\x1f\x7f-\x9f]|\$\{")
# Snowflake reads '\\' as one backslash and the other engines as two; the first is the same.
_BACKSLASH = r"' || SUBSTR('\\', 1, 1) || '"
# SQLite draws a 64-bit integer, where the other engines draw from 0 to 1.
_UNIFORM = f"ABS(RANDOM()) / CASE WHEN ABS(RANDOM()) > 1 THEN {2**63}e0 ELSE 1 END"
_EXACT_IN_ANY_FLOAT = 2**24
_TRUTH = {True: ["true", "1"], False: ["false", "0"]}
_UNITS = {
    "ms": ("milliseconds", "1e3"),
    "us": ("microseconds", "1e6"),
    "ns": ("nanoseconds", "1e9"),
}
_LONG_CODE = re.compile(r"-?[0-9]{16,}")


class _Dialect(Struct):
    name: Callable[[str], str]
    text: Callable[[str], str]
    # Spark compares a DECIMAL column with text as doubles, in which long codes merge.
    long_codes: str = "CAST({} AS STRING)"
    string: str = "STRING"
    double: str = "DOUBLE"
    uniform: str = "RAND()"  # a draw from 0 to 1
    hexadecimal: str = "LOWER(HEX({}))"  # of bytes
    about_bytes: str = ""


def case_expression(
    model: FittedModel, dialect: str, policy: Policy | None = None, is_assumed: bool = False
) -> str:
    """NULL for a row in no subgroup. `is_assumed`: the user has not said which way is better."""
    if dialect not in DIALECTS:
        raise InputError(
            f"--dialect must be spark, postgresql, standard or backtick, not {dialect!r}."
        )
    lines, columns = ["CASE"], {column.name: column for column in model.columns}
    if policy and is_assumed:
        lines[0] += f" /* if {'lower' if policy.lower_is_better else 'higher'} is better */"
    for subgroup in model.subgroups:
        tests = [
            _test_cells(each, columns[each.column], model.na, DIALECTS[dialect])
            for each in subgroup.conditions
        ]
        joined = "\n   AND ".join(tests) or "1 = 1"
        decision = policy and policy.subgroups[subgroup.id - 1]
        result = _arm(decision, model.labels[0], DIALECTS[dialect]) if decision else subgroup.id
        remark = " /* not confirmed */" if subgroup.id in model.untested else ""
        lines.append(f"  WHEN {joined} THEN {result}{remark}")
    return "\n".join([*lines, "  ELSE NULL", "END"]) + "\n"


def _arm(decision: Decision, control: str, dialect: _Dialect) -> str:
    arm = dialect.text(decision.plan)
    if decision.part == 1:
        return arm
    is_drawn = f"{dialect.uniform} < {_number(decision.part)}"
    return f"CASE\n    WHEN {is_drawn}\n    THEN {arm} ELSE {dialect.text(control)} END"


def _as_written(condition: Condition, spellings: dict[str, list[str]]) -> Condition:
    """A database compares the cells themselves, where r2p reads `True` as the category `true`."""
    if condition.kind != "text":
        return condition
    cells = [cell for name in condition.values or () for cell in spellings.get(str(name), [name])]
    return replace(condition, values=cells)


def _test_cells(condition: Condition, column: Column, na: list[str], dialect: _Dialect) -> str:
    name = _value(column, na, dialect)
    if column.written and column.kind == "boolean":  # SQLite turns TRUE into '1'
        cells = [cell for each in condition.values or () for cell in _TRUTH[each]]
        return _test(replace(condition, kind="text", values=cells), f"LOWER({name})", dialect)
    test = _test(_as_written(condition, column.spellings or {}), name, dialect)
    if column.stored == "bytes":
        return test + dialect.about_bytes
    if column.stored:
        return f"{test} /* load this column as a count of {_UNITS[column.stored][0]} */"
    if column.written and column.written.local_dates:
        return f"{test} /* load this column as dates */"
    return f"{test} /* load this column as text */" if column.same_numbers else test


def _value(column: Column, na: list[str], dialect: _Dialect) -> str:
    """The column, cleaned as r2p cleaned it. A database may hold it as text or already typed."""
    name, written = dialect.name(column.name), column.written
    if column.stored == "bytes":
        name = dialect.hexadecimal.format(name)
    elif column.stored:  # the cast makes an INTERVAL an error, and never a wrong answer
        name = f"CAST({name} / {_UNITS[column.stored][1]} AS {dialect.double})"
    if written and not written.local_dates:
        name = f"CAST({name} AS {dialect.string})"
        for blank in written.blanks:
            name = f"NULLIF({name}, {dialect.text(blank)})"
        for mark, meant in written.marks:
            name = f"REPLACE({name}, {dialect.text(mark)}, {dialect.text(meant)})"
        name = f"CAST({name} AS {dialect.double})" if column.kind == "number" else name
    for code in filter(is_number, na if column.kind == "number" else ()):
        name = f"NULLIF({name}, {code})"
    return name


def _test(condition: Condition, name: str, dialect: _Dialect) -> str:
    # Databases rank NaN above every number, whatever its sign. To r2p it is a missing value.
    is_nan = f"({name} > 0 AND -1e0 * {name} > 0)" if condition.kind == "number" else None
    tests = _value_tests(condition, name, dialect)
    passes_nan = condition.bounds[1] is None and condition.negate is not False
    if not condition.missing:
        tests = tests or [f"{name} IS NOT NULL"]
        return " AND ".join([*tests, f"NOT {is_nan}"] if is_nan and passes_nan else tests)
    if not tests:
        return "1 = 1"
    cases = [] if condition.is_missing_only else [" AND ".join(tests)]
    cases += [f"{name} IS NULL", *([is_nan] if is_nan and not passes_nan else [])]
    return f"({' OR '.join(cases)})" if len(cases) > 1 else cases[0]


def _value_tests(condition: Condition, name: str, dialect: _Dialect) -> list[str]:
    """What a value that is present must satisfy."""
    if condition.allows_any_value:
        return []
    if condition.values == []:
        return ["1 = 0"]
    if condition.values:
        return [_membership(condition, condition.values, name, dialect)]
    sides = zip((">=", "<"), condition.bounds, strict=True)
    return [
        _comparison(name, sign, bound, condition.kind, dialect)
        for sign, bound in sides
        if bound is not None
    ]


def _membership(condition: Condition, values: list[Any], name: str, dialect: _Dialect) -> str:
    kind = condition.kind
    if kind == "number":
        values = [spelling for value in values for spelling in float32.spellings(value)]
    if kind == "text" and any(map(_LONG_CODE.fullmatch, values)):
        name = dialect.long_codes.format(name)
    listed = ", ".join(_literal(value, kind, dialect) for value in values)
    return f"{name} {'NOT IN' if condition.negate else 'IN'} ({listed})"


def _comparison(name: str, sign: str, bound: Any, kind: str, dialect: _Dialect) -> str:
    """A `real` column's 0.57 is compared as 0.5699999928474426, so that value is named."""
    test = f"{name} {sign} {_literal(bound, kind, dialect)}"
    stray = float32.across(bound) if kind == "number" else None
    if stray is None:
        return test
    if (stray < bound) == (sign == "<"):
        return f"{test} AND {name} <> {_number(stray)}"
    return f"({test} OR {name} = {_number(stray)})"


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
    if whole or (isinstance(value, int) and abs(value) < 2**64):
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
            "Rename it and fit again, or use --dialect spark or standard."
        )
    return f"`{name}`"


def _spark_name(name: str) -> str:
    if not name or _UNWRITABLE.search(name) or "${" in name:
        raise InputError(f"Spark SQL cannot name the column {name!r}. Rename it and fit again.")
    return "`" + name.replace("`", "``") + "`"


def _backtick_text(text: str) -> str:
    """Spark fills in ${...} even inside a string, so that is escaped too."""

    def escape(match: re.Match[str]) -> str:
        return "\\" + match[0] if match[0] in "\\'" else f"\\u{ord(match[0]):04x}"

    return f"'{_BACKTICK_ESCAPES.sub(escape, text)}'"


_STANDARD = _Dialect(_standard_name, _standard_text, "{}", "VARCHAR", "DOUBLE PRECISION", _UNIFORM)
# Engines share no way to write bytes. The casts also take UUIDs and text, and to SQLite the
# digits of NULL are ''.
DIALECTS = {
    "standard": replace(
        _STANDARD,
        hexadecimal="NULLIF(LOWER(HEX(CAST({} AS BLOB))), '')",
        about_bytes=" /* PostgreSQL needs --dialect postgresql */",
    ),
    "postgresql": replace(_STANDARD, hexadecimal="ENCODE(CAST({} AS VARCHAR)::BYTEA, 'hex')"),
    "spark": _Dialect(_spark_name, _backtick_text),
    "backtick": _Dialect(
        _backtick_name, _backtick_text, double="FLOAT64", hexadecimal="TO_HEX({})"
    ),
}
