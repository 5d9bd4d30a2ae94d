"""Excel, Stata, SAS and SPSS, whose readers come with the `formats` extra."""

import importlib
from pathlib import Path
from types import ModuleType
from typing import Any

import polars as pl

from r2p_cli.errors import InputError
from r2p_cli.tables import layout
from r2p_cli.tables.faults import quoted, reading
from r2p_cli.tables.names import clean_names, frame_of
from r2p_cli.tables.options import ReadOptions
from r2p_cli.tables.records import Record

STATISTICS_READERS = {
    "stata": "read_dta",
    "spss": "read_sav",
    "sas": "read_sas7bdat",
    "sas_transport": "read_xport",
}


def read_statistics(path: Path, name: str, found: str, options: ReadOptions) -> pl.DataFrame:
    pyreadstat = _require("pyreadstat", name, "a Stata, SAS or SPSS file")
    read = getattr(pyreadstat, STATISTICS_READERS[found])
    damage = (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, TypeError, ValueError)
    with reading(name, *damage):
        frame, about = read(str(path), output_format="polars", encoding=options.encoding)
    labels = about.variable_value_labels
    return frame_of(_labelled(_narrowed(column), labels.get(column.name)) for column in frame)


def read_excel(path: Path, name: str, options: ReadOptions) -> pl.DataFrame:
    fastexcel = _require("fastexcel", name, "a spreadsheet")
    with reading(name, fastexcel.FastExcelError):
        book = fastexcel.read_excel(path.read_bytes())
        sheet = _choose_sheet(book, name, options.sheet)
        records = _first_rows(book, sheet, options.header_row or 1)
        if not records:
            raise InputError(f"Sheet {quoted(sheet)} of {name} is empty. Choose one with --sheet.")
        if options.header_row == 0:
            skip, names = 0, [f"column_{n + 1}" for n in range(len(records[0].cells))]
        else:
            header = records[0 if options.header_row else layout.find_header(records, name)]
            skip, names = header.line, header.cells
        columns = _body(book, sheet, skip, len(names))
    used = [(n, c) for n, c in zip(names, columns, strict=True) if n.strip() or c.count()]
    cleaned = clean_names([header for header, _ in used], name)
    frame = frame_of(_narrowed(c).alias(n) for n, (_, c) in zip(cleaned, used, strict=True))
    return frame.filter(pl.any_horizontal(pl.all().is_not_null()))


def _require(module: str, name: str, what: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{name} is {what}, which needs the formats extra. In the r2p checkout, run: "
            "pip install '.[formats]'"
        ) from None


def _choose_sheet(book: Any, name: str, wanted: str | None) -> str:
    sheets: list[str] = book.sheet_names
    listed = ", ".join(map(quoted, sheets))
    if wanted is None:
        loaded = (book.load_sheet(sheet, header_row=None, n_rows=1) for sheet in sheets)
        filled = [sheet.name for sheet in loaded if sheet.width and sheet.visible == "visible"]
        if len(filled) > 1:
            raise InputError(f"{name} has the sheets {listed}. Choose one with --sheet.")
        return str((filled or sheets)[0])
    by_number = {str(number): sheet for number, sheet in enumerate(sheets, start=1)}
    by_name = {sheet.casefold(): sheet for sheet in sheets}
    if chosen := (by_number | by_name).get(str(wanted).casefold()):
        return chosen
    raise InputError(f"--sheet: {name} has no sheet {quoted(wanted)}, only {listed}.")


def _first_rows(book: Any, sheet: str, first: int) -> list[Record]:
    top = book.load_sheet(
        sheet, header_row=None, skip_rows=0, n_rows=first + layout.SAMPLE_ROWS, dtypes="string"
    )
    rows = pl.DataFrame(top).rows() if top.width else []
    records = [Record(line, [cell or "" for cell in row]) for line, row in enumerate(rows, start=1)]
    return [record for record in records[first - 1 :] if record.filled]


def _body(book: Any, sheet: str, skip: int, width: int) -> list[pl.Series]:
    body = book.load_sheet(sheet, header_row=None, skip_rows=skip, schema_sample_rows=None)
    return pl.DataFrame(body).get_columns() if body.height else [pl.Series()] * width


def _narrowed(column: pl.Series) -> pl.Series:
    """These formats store whole numbers as floats, and dates as midnights."""
    cells = column.alias("cells")
    if cells.dtype.is_float() and ((cells == cells.floor()) & (cells.abs() < 2**53)).all():
        return column.cast(pl.Int64)
    if cells.dtype == pl.Datetime and (cells == cells.dt.truncate("1d")).all():
        return column.cast(pl.Date)
    return column


def _labelled(column: pl.Series, labels: dict[Any, str] | None) -> pl.Series:
    """The value labels in place of the codes, if every code has one."""
    codes = column.drop_nulls().unique().to_list() if labels else []
    if not labels or not codes or any(code not in labels for code in codes):
        return column
    names = column.replace_strict({code: labels[code] for code in codes}, return_dtype=pl.String)
    return names.cast(pl.Categorical)
