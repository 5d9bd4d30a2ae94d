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

_QUOTED = re.compile(r"""'[^']*'|"[^"]*\"""")
_SUBQUERY = re.compile(r"\(\s*(select|from|with|table)\b", re.IGNORECASE)
_READER = re.compile(r"\bread_(csv|ipc|json|parquet)\b", re.IGNORECASE)
_DATE = re.compile(r"(?i)(?:\b(?:date|timestamp)\s*)?('\d{4}-\d\d-\d\d([ T][\d:.]+)?')")
_HOLDS = {"number": "numbers", "boolean": "true or false", "date": "dates", "datetime": "times"}
_QUOTING = "Text goes in single quotes, as in visit = 'week 4', and a name with spaces in double."


@dataclass(frozen=True)
class Predicate:
    """It sees its columns typed as all of the table's rows type them."""

    test: pl.Expr
    conversions: dict[str, Conversion]  # by the names in the condition

    def __call__(self, chunk: pl.DataFrame, start: int) -> pl.Series:
        typed = (own(chunk[own.column], start).alias(n) for n, own in self.conversions.items())
        try:
            found = frame_of(typed).select(self.test).to_series().fill_null(False)
        except POLARS_ERRORS as error:
            raise InputError(f"--where fails on a row ({first_line(error)}). Correct it.") from None
        return found if self.conversions else found.new_from_index(0, len(chunk))


class _Filtered(DerivedSource):
    def __init__(self, source: Source, rows: int, predicate: Predicate) -> None:
        super().__init__(source, rows)
        self._predicate = predicate

    def chunks(self, columns: Sequence[str], verbatim: Collection[str]) -> Iterator[pl.DataFrame]:
        needed = list(self._predicate.conversions.values())
        for chunk, start in self.inner_chunks(columns, verbatim, needed):
            yield chunk.filter(self._predicate(chunk, start))


def filtered(table: Table, condition: str) -> Table:
    predicate = parse(table, condition)
    counts = count_rows(table, predicate)
    kept, read = map(sum, zip(*counts, strict=True))
    if read and not kept:
        raise InputError(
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
    if _READER.search(condition) or _SUBQUERY.search(_QUOTED.sub("", condition)):
        raise InputError("--where takes no subquery. Add the other table's columns with --join.")
    names = _expression(condition).meta.root_names()
    try:
        columns = {name: table.find(name, "--where") for name in names}
    except InputError as error:
        raise InputError(f"{error} {_QUOTING}") from None
    conversions = dict(zip(columns, table.conversions(columns.values()), strict=True))
    empty = pl.DataFrame(schema={name: own.dtype for name, own in conversions.items()})
    # Other databases take '2026-03-01' for a date where it meets one. Polars must be told.
    dated = _DATE.sub(lambda own: f"{'TIMESTAMP' if own[2] else 'DATE'} {own[1]}", condition)
    for test in map(_expression, (condition, dated)):
        try:
            if empty.select(test).dtypes == [pl.Boolean]:
                return Predicate(_of_one_row(test), conversions)
            fault = "it is not true or false"
        except POLARS_ERRORS as error:
            fault = first_line(error)
    kinds = [
        f"{own.column!r} holds {_HOLDS.get(own.kind, 'text')}." for own in conversions.values()
    ]
    raise InputError(
        f"--where cannot test {quoted(condition)}: {fault}. {' '.join(kinds)} {_QUOTING}"
    )


def _expression(condition: str) -> pl.Expr:
    try:
        return pl.sql_expr(condition)
    except (*POLARS_ERRORS, OSError, ValueError) as error:
        raise InputError(
            f"--where {quoted(condition)} is no SQL condition: {first_line(error)}. {_QUOTING}"
        ) from None


def _of_one_row(test: pl.Expr) -> pl.Expr:
    if not test.meta.is_row_separable():
        raise InputError("--where tests each row alone. Put a number in place of a mean or a rank.")
    return test


def equals(column: str, value: object) -> str:
    """The condition that keeps one value, as a person would type it."""
    is_bare = re.fullmatch(r"[A-Za-z_]\w*", column, re.ASCII) and _is_a_name(column)
    name = column if is_bare else '"{}"'.format(column.replace('"', '""'))
    if isinstance(value, int | float):
        return f"{name} = {str(value).lower().removesuffix('.0')}"
    return "{} = '{}'".format(name, str(value).replace("'", "''"))


def _is_a_name(word: str) -> bool:
    try:
        return bool(pl.sql_expr(f"{word} = 1").meta.root_names() == [word])
    except POLARS_ERRORS:
        return False
