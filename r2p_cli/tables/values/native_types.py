"""Bring the types that files store to the few that conversion knows, with no change of value."""

import math
from collections.abc import Sequence
from datetime import date, datetime

import polars as pl

from r2p_cli.tables.values import binary, cells, integers
from r2p_cli.tables.values.shortest import shortest_decimals


def is_text(dtype: pl.DataType) -> bool:
    return dtype in (pl.String, pl.Categorical, pl.Enum)


def widened(numbers: pl.Series) -> pl.Series:
    """The Float64 that reading the same digits from a CSV gives."""
    if numbers.dtype != pl.Float32:
        return _through_text(numbers)
    values, left = shortest_decimals(numbers.to_numpy())
    values[left] = _through_text(numbers.gather(left)).to_numpy()
    doubles = pl.Series(numbers.name, values)
    return cells.blank_where(doubles, numbers.is_null()) if numbers.has_nulls() else doubles


def _through_text(numbers: pl.Series) -> pl.Series:
    return numbers.cast(pl.String).cast(pl.Float64)


def simplified(chunk: pl.Series, na: Sequence[str]) -> pl.Series:
    """In the plainest type that holds it, with null for NaN and for the numbers in `na`."""
    dtype = chunk.dtype
    if is_text(dtype):
        return chunk.cast(pl.String)
    if dtype == pl.Binary:
        return binary.as_text(chunk)
    if dtype in (pl.Date, pl.Datetime):
        return _within_calendar(in_utc(chunk))
    if dtype == pl.Duration:
        # Polars would multiply by 1e-6, and so put 1.1 seconds below a cut at 1.1.
        chunk = pl.Series(chunk.name, chunk.dt.total_microseconds().to_numpy() / 1e6).fill_nan(None)
    elif dtype.is_decimal():
        chunk = _from_decimal(chunk)
    elif dtype.is_float():
        chunk = chunk if dtype == pl.Float64 else widened(chunk)
        chunk = chunk.fill_nan(None) if math.isnan(chunk.sum()) else chunk  # the quickest look
    return _without_codes(chunk, na) if na and chunk.dtype.is_numeric() else chunk


def in_utc(moments: pl.Series) -> pl.Series:
    if isinstance(moments.dtype, pl.Datetime) and moments.dtype.time_zone:
        return moments.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
    return moments


def _within_calendar(moments: pl.Series) -> pl.Series:
    """Databases write "infinity" as a moment far beyond the years 1 to 9999."""
    if moments.dtype == pl.Datetime("ns"):
        return moments
    ends = [date.min, date.max] if moments.dtype == pl.Date else [datetime.min, datetime.max]
    first, last = pl.Series(ends).cast(moments.dtype).to_physical()
    return moments.to_physical().clip(first, last).cast(moments.dtype)


def _from_decimal(chunk: pl.Series) -> pl.Series:
    if chunk.dtype.scale and not integers.has_long(chunk):  # type: ignore[attr-defined]
        return widened(chunk)
    whole = integers.parse_whole(chunk.cast(pl.String), pl.Int128())
    return whole if whole.null_count() == chunk.null_count() else widened(chunk)


def _without_codes(chunk: pl.Series, na: Sequence[str]) -> pl.Series:
    words = pl.Series(na, dtype=pl.String)
    codes = words.cast(pl.Float64, strict=False)
    if chunk.dtype.is_integer():
        # A long code is taken from its digits, or it would blank its neighbours too.
        short = codes.set((codes != codes.floor()).fill_null(False), None)
        codes = integers.parse_whole(words, chunk.dtype).fill_null(
            short.cast(chunk.dtype, strict=False)
        )
    return cells.blank_where(chunk, chunk.is_in(codes.drop_nulls().implode()))
