"""--where: the rows of a table for which a SQL condition holds."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import polars as pl

from r2p_cli.errors import InputError
from r2p_cli.tables.derived import DerivedSource
from r2p_cli.tables.faults import POLARS_ERRORS, quoted
from r2p_cli.tables.names import frame_of
from r2p_cli.tables.source import Source
from r2p_cli.tables.table import Table
from r2p_cli.tables.values.convert import Conversion
from r2p_cli.urls import first_line

_NO_CODE = re.compile(r"""'[^']*'|"[^"]*"|`[^`]*`|/\*.*?\*/|--[^\n]*""", re.DOTALL)
_SUBQUERY = re.compile(r"\bselect\b|\(\s*(from|with|table)\b", re.IGNORECASE)
_WINDOW = re.compile(r"\bover\s*\(", re.IGNORECASE)
_READER = re.compile(r"\bread_(csv|ipc|json|parquet)\b", re.IGNORECASE)
_DATE = re.compile(r"(?i)(?:\b(?:date|timestamp)\s*)?('\d{4}-\d\d-\d\d([ T][\d:.]+)?')")
_HOLDS = {"number": "numbers", "boolean": "true or false", "date": "dates", "datetime": "times"}
_QUOTING = (
    "Text and dates go in single quotes, as in visit = 'week 4' AND day < '2026-03-01'. A name "
    "with spaces, or that is a word of SQL, goes in double."
)


@dataclass(frozen=True)
class Predicate:
    """It sees its columns typed as all of the table's rows type them."""

    test: pl.Expr
    conversions: dict[str, Conversion]  # by the names in the condition

    @property
    def columns(self) -> set[str]:
        return {own.column for own in self.conversions.values()}

    def __call__(self, chunk: pl.DataFrame, start: int) -> pl.Series:
        typed = (own(chunk[own.column], start).alias(n) for n, own in self.conversions.items())
        try:
            found = frame_of(typed).select(self.test).to_series().fill_null(False)
        except POLARS_ERRORS as error:
            raise InputError(f"--where fails on a row ({first_line(error)}). Correct it.") from None
        return found if self.conversions else found.new_from_index(0, len(chunk))


class _Filtered(DerivedSource):
    def __init__(self, source: Source, rows: int, first_row: int, predicate: Predicate) -> None:
        super().__init__(source, rows, first_row)
        self._predicate = predicate

    def chunks(self, columns: Sequence[str], verbatim: Collection[str]) -> Iterator[pl.DataFrame]:
        needed = list(self._predicate.conversions.values())
        for chunk, start in self.inner_chunks(columns, verbatim, needed):
            yield chunk.filter(self._predicate(chunk, start))


class NoRowsError(InputError):
    """The condition is sound, and holds for no row."""


def filtered(table: Table, condition: str) -> Table:
    predicate = parse(table, condition)
    counts = count_rows(table, predicate)
    kept, read = map(sum, zip(*counts, strict=True))
    if read and not kept:
        raise NoRowsError(
            f"--where {quoted(condition)} holds for none of the {read:,} rows of {table.name}. "
            "Check its values: their case counts."
        )
    result = table.derived(partial(_Filtered, predicate=predicate), [own for own, _ in counts])
    result.selection = replace(table.selection, where=condition, removed=read - kept)
    result.unfiltered = table
    return result


def count_rows(table: Table, predicate: Predicate) -> list[tuple[int, int]]:
    """For each piece of the table, the rows that it holds for, and all."""
    return table.count(predicate, list(predicate.conversions.values()))


def parse(table: Table, condition: str) -> Predicate:
    # Polars opens a subquery's file or address as it parses, and a study file may be anyone's.
    # The readers are sought in all of the text, so that no way of quoting can hide one.
    if _READER.search(condition) or _SUBQUERY.search(_NO_CODE.sub(" ", condition)):
        raise InputError("--where takes no subquery. Add the other table's columns with --join.")
    names = _expression(condition).meta.root_names()
    try:
        columns = {name: table.find(name, "--where") for name in names}
    except InputError as error:
        raise InputError(f"{error} {_QUOTING}") from None
    conversions = dict(zip(columns, table.conversions(columns.values()), strict=True))
    blank = pl.DataFrame(schema={name: own.dtype for name, own in conversions.items()}).clear(2)
    # Other databases take '2026-03-01' for a date where it meets one. Polars must be told.
    dated = _DATE.sub(lambda own: f"{'TIMESTAMP' if own[2] else 'DATE'} {own[1]}", condition)
    for test in map(_expression, (condition, dated)):
        if not (fault := _fault(test, blank)):
            _check_rows_stand_alone(condition, test, blank)
            return Predicate(test, conversions)
    kinds = "".join(f"{own.column!r} {_holds(table, own)}. " for own in conversions.values())
    raise InputError(f"--where cannot test {quoted(condition)}: {fault}. {kinds}{_QUOTING}")


def _holds(table: Table, own: Conversion) -> str:
    """A column with no cells passes for numbers."""
    if own.kind == "number" and not table.count_filled(own):
        return "is empty"
    return f"holds {_HOLDS.get(own.kind, 'text')}"


def _expression(condition: str) -> pl.Expr:
    fault = None
    try:
        pl.sql_expr(condition)
        # Outside brackets, the last word of `age > 50 insured` passes for the result's name.
        fault = "its last word stands alone"
        return pl.sql_expr(f"({condition}\n)")
    except (*POLARS_ERRORS, OSError, ValueError) as error:
        fault = fault or first_line(error)
    raise InputError(f"--where {quoted(condition)} is no SQL condition: {fault}. {_QUOTING}")


def _fault(test: pl.Expr, blank: pl.DataFrame) -> str | None:
    try:
        if blank.select(test).dtypes != [pl.Boolean]:
            return "it is not true or false"
        return next(filter(None, (_mismatch(part, blank) for part in _parts(test))), None)
    except POLARS_ERRORS as error:
        return first_line(error)


def _parts(test: pl.Expr) -> Iterator[pl.Expr]:
    yield test
    for each in test.meta.pop():
        yield from _parts(each)


def _mismatch(part: pl.Expr, blank: pl.DataFrame) -> str | None:
    """Polars compares a truth or a date with a number, and keeps rows that nobody meant."""
    sides = [(each, blank.select(each).dtypes[0]) for each in part.meta.pop()]
    if blank.select(part).dtypes != [pl.Boolean] or not any(own.is_numeric() for _, own in sides):
        return None
    if any(own.is_temporal() for _, own in sides):
        return "it compares a date, or a span of time, with a number"
    if any(own == pl.Boolean and each.meta.pop() for each, own in sides):
        return "join its comparisons with AND or OR, as in age > 20 AND age < 60"
    return None


def _check_rows_stand_alone(condition: str, test: pl.Expr, blank: pl.DataFrame) -> None:
    """A mean or a rank would be that of each chunk, and not of the table."""
    is_summed = any(len(blank.select(each)) == 1 for each in _parts(test) if each.meta.root_names())
    if is_summed or _WINDOW.search(_NO_CODE.sub(" ", condition)):
        raise InputError("--where tests each row alone. Put a number in place of a mean or a rank.")


def equals(column: str, value: object) -> str:
    """The condition that keeps one value, as a person would type it."""
    name = _written(column)
    if isinstance(value, int | float):
        return f"{name} = {str(value).lower().removesuffix('.0')}"
    return "{} = '{}'".format(name, str(value).replace("'", "''"))


def is_filled(column: str) -> str:
    return f"{_written(column)} IS NOT NULL"


def _written(column: str) -> str:
    is_bare = re.fullmatch(r"[A-Za-z_]\w*", column, re.ASCII) and _is_a_name(column)
    return column if is_bare else '"{}"'.format(column.replace('"', '""'))


def _is_a_name(word: str) -> bool:
    try:
        return bool(pl.sql_expr(f"{word} = 1").meta.root_names() == [word])
    except POLARS_ERRORS:
        return False
