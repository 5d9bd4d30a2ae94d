"""Typed columns to the numbers that estimators and the splitter work on."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from msgspec.structs import replace

from r2p_cli.arrays import Floats
from r2p_cli.estimators.base import Features
from r2p_cli.model.records import Column
from r2p_cli.tables.options import ColumnKind
from r2p_cli.tables.values.bands import are_bands, in_order
from r2p_cli.tables.values.convert import stored_kind

MAX_LEVELS = 254  # with one code for all the rest and one for a gap, a byte for each value
FEW_LEVELS = 8  # so many can be spelled out on both sides of a split, however rare they are
LEAST_ROWS_PER_LEVEL = 5  # with fewer, a category often lacks an arm
LARGEST = 1e100  # squares must stay finite


def kind_of(series: pl.Series) -> ColumnKind:
    """Of a column that a table has typed."""
    return stored_kind(series.dtype) or "text"


def describe_column(series: pl.Series, kind: ColumnKind) -> Column:
    levels = _levels(series) if kind == "text" else None
    ends: Any = (series.min(), series.max()) if kind == "number" and series.count() else None
    column = Column(series.name, kind, levels, ends, 0.0)
    return replace(column, familiar_share=count_familiar(series, column) / len(series))


def _levels(series: pl.Series) -> list[str]:
    """All bands in their order, or else the commonest values. The rest are pooled."""
    counts = series.drop_nulls().rename("value").value_counts()
    if are_bands(values := counts["value"].head(MAX_LEVELS).to_list()):
        return in_order(values)
    if len(counts) > FEW_LEVELS:
        counts = counts.filter(pl.col("count") >= LEAST_ROWS_PER_LEVEL)
    ranked = counts.sort("count", "value", descending=[True, False])
    return ranked["value"].head(MAX_LEVELS).to_list()


def count_familiar(series: pl.Series, column: Column) -> int:
    """How many values are present and like those of the fit. Dates are expected to move on."""
    if column.levels is not None:
        return int(series.is_in(column.levels).sum())
    if column.range is not None:
        low, high = map(float, column.range)
        return sum(int(np.count_nonzero((low <= own) & (own <= high))) for own in _floats(series))
    return len(series) - series.null_count()


def kinds_of(columns: Sequence[Column]) -> dict[str, ColumnKind | None]:
    return {column.name: column.kind for column in columns}


def encode(frame: pl.DataFrame, columns: Sequence[Column]) -> Features:
    values = np.empty((len(frame), len(columns)), order="F")
    for index, column in enumerate(columns):
        series, levels = frame[column.name], column.levels
        if levels is None:
            own = np.concatenate(_floats(series), out=values[:, index])
            if len(own) and max(np.fmax.reduce(own), -np.fmin.reduce(own)) > LARGEST:
                own[np.abs(own) > LARGEST] = np.nan
        else:
            codes = series.cast(pl.Enum(levels), strict=False).to_physical().fill_null(len(levels))
            values[:, index] = np.where(series.is_null().to_numpy(), np.nan, codes.to_numpy())
    counts = tuple(0 if c.levels is None else len(c.levels) + 1 for c in columns)
    bands = frozenset(at for at, c in enumerate(columns) if _is_scale(c.levels or []))
    return Features(values, counts, pl.DataFrame([frame[c.name] for c in columns]), bands)


def _is_scale(levels: list[str]) -> bool:
    return are_bands(levels) and levels == in_order(levels)


def _floats(series: pl.Series) -> list[Floats]:
    """In pieces, since numpy can see each of Polars' chunks without a copy."""
    if series.dtype != pl.Float64:
        series = series.to_physical().cast(pl.Float64)
    return [chunk.to_numpy() for chunk in series.get_chunks()]
