"""Excel, and what it shares with the other formats of the `formats` extra."""

import importlib
import io
import re
from collections.abc import Callable
from datetime import timedelta
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

import polars as pl

from r2p_cli.errors import InputError, Notice
from r2p_cli.tables.faults import quoted, reading
from r2p_cli.tables.formats import layout, merged
from r2p_cli.tables.formats.delimited_rows import Record
from r2p_cli.tables.names import clean_names, frame_of
from r2p_cli.tables.options import ReadOptions
from r2p_cli.tables.values.native_types import widened

_NUMBER = r"^-?[0-9]+(?:\.[0-9]+)?$"
# A workbook stores a date as the time since 1900, so among durations a longer one is a date.
_LONGEST_DURATION = timedelta(days=10_000)


def read_excel(path: Path, name: str, options: ReadOptions) -> tuple[pl.DataFrame, list[Notice]]:
    fastexcel = require("fastexcel", name, "a spreadsheet")
    calamine = require("python_calamine", name, "a spreadsheet")  # fastexcel shows no merged cells
    with reading(name, fastexcel.FastExcelError, calamine.CalamineError):
        book = fastexcel.read_excel(content := path.read_bytes())
        sheet = _choose_sheet(book, name, options.sheet)
        with calamine.load_workbook(io.BytesIO(content)) as same:
            spans = merged.spans_of(same.get_sheet_by_name(sheet))
        records = _first_rows(book, sheet, options.header_row or 1, spans or [])
        if not records:
            raise InputError(f"Sheet {quoted(sheet)} of {name} is empty. Choose one with --sheet.")
        if options.header_row == 0:
            skip, names = 0, [f"column_{n + 1}" for n in range(len(records[0].cells))]
        else:
            header = records[0 if options.header_row else layout.find_header(records, name)]
            skip, names = header.line, header.cells
        columns = _body(book, sheet, skip, len(names))
    stored = frame_of(narrowed(_as_meant(own)).alias(str(at)) for at, own in enumerate(columns))
    rows = _named(stored, names, name)
    if not spans:
        return rows, merged.unseen_notices(rows, name) if spans is None else []
    filled = _named(merged.filled_down(stored, spans, skip), names, name)
    return filled, merged.filled_notices(rows, filled, name)


def _named(cells: pl.DataFrame, headers: list[str], name: str) -> pl.DataFrame:
    """Without the rows and the columns that are empty."""
    used = [(n, c) for n, c in zip(headers, cells, strict=True) if n.strip() or c.count()]
    cleaned = clean_names([header for header, _ in used], name)
    frame = frame_of(column.alias(n) for n, (_, column) in zip(cleaned, used, strict=True))
    return frame.filter(pl.any_horizontal(pl.all().is_not_null()))


def require(module: str, name: str, what: str, extra: str = "formats") -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{name} is {what}, which needs the {extra} extra. In the r2p checkout, run: "
            f"pip install '.[{extra}]'"
        ) from None


def _choose_sheet(book: Any, name: str, wanted: str | None) -> str:
    sheets: list[str] = book.sheet_names
    listed = ", ".join(map(quoted, sheets))
    if wanted is None:
        loaded = (book.load_sheet(s, header_row=None, n_rows=1, dtypes="string") for s in sheets)
        filled = [sheet.name for sheet in loaded if sheet.width and sheet.visible == "visible"]
        if len(filled) > 1:
            raise InputError(f"{name} has the sheets {listed}. Choose one with --sheet.")
        return str((filled or sheets)[0])
    by_number = {str(number): sheet for number, sheet in enumerate(sheets, start=1)}
    by_name = {sheet.casefold(): sheet for sheet in sheets}
    if chosen := (by_number | by_name).get(str(wanted).casefold()):
        return chosen
    raise InputError(f"--sheet: {name} has no sheet {quoted(wanted)}, only {listed}.")


def _first_rows(book: Any, sheet: str, first: int, spans: list[merged.MergedRange]) -> list[Record]:
    top = book.load_sheet(
        sheet, header_row=None, skip_rows=0, n_rows=first + layout.SAMPLE_ROWS, dtypes="string"
    )
    rows = merged.filled_down(pl.DataFrame(top), spans, 0).rows() if top.width else []
    records = [Record(line, [cell or "" for cell in row]) for line, row in enumerate(rows, start=1)]
    return [record for record in records[first - 1 :] if record.filled]


def _body(book: Any, sheet: str, skip: int, width: int) -> list[pl.Series]:
    load = partial(book.load_sheet, sheet, header_row=None, skip_rows=skip, schema_sample_rows=None)
    body, untyped = _load_as_typed_as_may_be(load)
    if not body.height:
        return [pl.Series()] * width
    if not untyped and not any(map(_has_numbers_as_text, body)):
        return body.get_columns()
    numbers = pl.DataFrame(load(dtypes="float"))
    columns = {
        column.name: _with_all_digits(column, exact) if _has_numbers_as_text(column) else column
        for column, exact in zip(body, numbers, strict=True)
    }
    for name in untyped:
        columns[name] = _retyped(columns[name], numbers[name], load, skip)
    return list(columns.values())


def _load_as_typed_as_may_be(load: Callable[..., Any]) -> tuple[pl.DataFrame, list[str]]:
    """fastexcel gives up on a column with #NAME?, or with durations and words. Those are text."""
    from fastexcel import FastExcelError

    untyped: list[str] = []
    while True:
        try:
            sheet = load(dtypes=dict.fromkeys(untyped, "string"))
            return pl.DataFrame(sheet) if sheet.height else pl.DataFrame(), untyped
        except FastExcelError as error:
            found = re.search(r"determine dtype for column (\w+)", str(error))
            if not found or found[1] in untyped:
                raise
            untyped.append(found[1])


def _retyped(text: pl.Series, numbers: pl.Series, load: Callable[..., Any], skip: int) -> pl.Series:
    """What such a column would be but for its odd cells. As text, a duration is a day in 1900."""
    if text.str.contains(r"^-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?(?:e.*)?$").all():
        return numbers if numbers.count() == text.count() else text
    spans = pl.DataFrame(load(dtypes="duration"))[text.name]
    if not (timed := spans.is_not_null().arg_true()).len():
        return text
    first = load(use_columns=[text.name], skip_rows=skip + timed[0], n_rows=1)
    if pl.DataFrame(first).dtypes[0] != pl.Duration and len(timed) == text.count():
        return pl.DataFrame(load(dtypes="datetime"))[text.name]
    if (spans >= _LONGEST_DURATION).all():
        return text
    # A bare number has no unit, and must not pass for seconds.
    text = (text + " (not a duration)").zip_with((numbers != 0).fill_null(False), text)
    seconds = (spans.dt.total_milliseconds() / 1000).cast(pl.String)
    return seconds.zip_with((spans < _LONGEST_DURATION).fill_null(False), text)


def _has_numbers_as_text(column: pl.Series) -> bool:
    return column.dtype == pl.String and column.str.contains(_NUMBER).any()


def _with_all_digits(text: pl.Series, numbers: pl.Series) -> pl.Series:
    """One word such as NA makes fastexcel write a column's numbers as text, with nine decimals."""
    rounded = text.str.contains(_NUMBER) & (text.cast(pl.Float64, strict=False) != numbers)
    return _as_meant(numbers).cast(pl.String).zip_with(rounded.fill_null(False), text)


def _as_meant(numbers: pl.Series) -> pl.Series:
    """A workbook rounds a widened Float32 once more, so that no rule could recognize it.

    Such a column is known by this: every value is a short decimal's Float32, to 15 digits.
    """
    if numbers.dtype != pl.Float64:
        return numbers
    single = numbers.cast(pl.Float32)
    if not ((single.cast(pl.Float64) - numbers).abs() <= 1e-14 * numbers.abs()).all():
        return numbers
    meant = widened(single)
    is_short = meant.cast(pl.String).str.replace_all(r"^[-0.]+|\.|e.*", "").str.len_bytes() <= 6
    return meant if is_short.all() and (numbers.abs() < 2**24).all() else numbers


def narrowed(column: pl.Series) -> pl.Series:
    """These formats store whole numbers as floats, and dates as midnights."""
    cells = column.alias("cells")
    if cells.dtype.is_float() and ((cells == cells.floor()) & (cells.abs() < 2**53)).all():
        return column.cast(pl.Int64)
    if cells.dtype == pl.Datetime and (cells == cells.dt.truncate("1d")).all():
        return column.cast(pl.Date)
    return column
