"""Stata, SPSS and SAS files: their single precision, dates and value labels."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from r2p_cli.tables.faults import reading
from r2p_cli.tables.formats import sas_transport
from r2p_cli.tables.formats.codebook import Codebook, ValueLabel, code_text, label_entries
from r2p_cli.tables.formats.excel import narrowed, require
from r2p_cli.tables.formats.stata_dates import as_moments
from r2p_cli.tables.names import frame_of
from r2p_cli.tables.options import ReadOptions
from r2p_cli.tables.source import FrameSource
from r2p_cli.tables.values.native_types import widened

_READERS = {
    "stata": "read_dta",
    "spss": "read_sav",
    "sas": "read_sas7bdat",
    "sas_transport": "read_xport",
}
_SECONDS_IN_A_DAY = 86_400


def open_package(path: Path, name: str, package: str, options: ReadOptions) -> FrameSource:
    pyreadstat = require("pyreadstat", name, "a Stata, SAS or SPSS file")
    reader = getattr(pyreadstat, _READERS[package])
    read = partial(reader, str(path), output_format="polars", encoding=options.encoding)
    damage = (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, TypeError, ValueError)
    with reading(name, *damage, OverflowError):
        if package == "sas_transport":
            sas_transport.check_whole(path, name, read)
        frame, about = read()
        stored = [_unwrapped(column, package, read) for column in frame]
        decoded = [_decoded(column, package, about) for column in stored]
    source = FrameSource(frame_of(column for column, _ in decoded).lazy(), name)
    for column, (_, book) in zip(source.schema, decoded, strict=True):
        if book is not None:
            source.codebooks[column] = book
    for column, label in zip(source.schema, about.column_labels, strict=False):
        if label and label.strip():
            source.variable_labels[column] = " ".join(label.split())
    return source


def _unwrapped(column: pl.Series, package: str, read: Callable[..., Any]) -> pl.Series:
    """Where a time of day would drop whole days: a duration in SPSS and SAS, a moment in Stata."""
    if column.dtype != pl.Time:
        return column
    numbers = read(usecols=[column.name], disable_datetime_conversion=True)[0].to_series()
    seconds = numbers / 1000 if package == "stata" else numbers
    return column if seconds.is_between(0, _SECONDS_IN_A_DAY, closed="left").all() else numbers


def _decoded(column: pl.Series, package: str, about: Any) -> tuple[pl.Series, Codebook | None]:
    if about.readstat_variable_types.get(column.name) == "float" and column.dtype.is_float():
        column = widened(column.cast(pl.Float32))
    column = narrowed(column)
    display = about.original_variable_types.get(column.name) or ""
    if column.dtype.is_numeric() and (dates := as_moments(column, package, display)) is not None:
        return _dated(column, narrowed(dates))
    labels = about.variable_value_labels.get(column.name)
    if labels and column.count() and not column.dtype.is_temporal():
        return _labelled(column, labels)
    return column, None


def _dated(codes: pl.Series, dates: pl.Series) -> tuple[pl.Series, Codebook]:
    pairs = pl.DataFrame({"code": code_text(codes), "date": code_text(dates)}).drop_nulls().unique()
    return dates, Codebook({date: ValueLabel(code, date, date) for code, date in pairs.iter_rows()})


def _labelled(column: pl.Series, labels: Mapping[Any, str]) -> tuple[pl.Series, Codebook]:
    """Categories if two codes in three have a label. A scale with named ends stays a number."""
    codes = column.drop_nulls().unique().sort()
    entries = label_entries(codes, labels)
    if 3 * sum(code in labels for code in codes) < 2 * len(codes):
        labelled = [entry for entry in entries if entry.name != entry.code]
        return column, Codebook({entry.code: entry for entry in labelled})
    names = code_text(column).replace_strict({entry.code: entry.name for entry in entries})
    return names.cast(pl.Categorical), Codebook({entry.name: entry for entry in entries})
