"""Bring in-memory data to Polars without pyarrow."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any
from uuid import UUID

import numpy as np
import polars as pl

from r2p_cli.errors import InputError
from r2p_cli.tables.faults import POLARS_ERRORS, quoted
from r2p_cli.tables.names import clean_names, frame_of
from r2p_cli.tables.values.integers import EXACT_BELOW
from r2p_cli.urls import first_line


def as_polars(data: Any, name: str) -> pl.LazyFrame:
    if isinstance(data, pl.DataFrame | pl.LazyFrame):
        return data.lazy()
    if not isinstance(data, Mapping) and not (hasattr(data, "iloc") and data.ndim == 2):
        raise InputError(
            f"Expected a Polars or pandas DataFrame or a dict of arrays, not {type(data).__name__}."
        )
    if hasattr(data, "iloc") and any(data.index.names):
        named = [level for level in data.index.names if level and level not in data.columns]
        data = data.reset_index(named) if named else data  # a named index is a column
    items = list(data.items())
    names = clean_names([str(key) for key, _ in items], name)
    columns = [_column(key, values) for key, (_, values) in zip(names, items, strict=True)]
    for column in columns:
        if len(column) != len(columns[0]):
            raise InputError(
                f"Column {quoted(column.name)} has {len(column):,} values, but "
                f"{quoted(names[0])} has {len(columns[0]):,}. Give columns of one length."
            )
    return frame_of(columns).lazy()


def _column(name: str, values: Any) -> pl.Series:
    if isinstance(values, str) or not hasattr(values, "__len__"):
        raise InputError(f"Column {quoted(name)} is a single value. Give an array or a list.")
    try:
        if isinstance(values, pl.Series):
            return values.alias(name)
        if hasattr(values, "iloc"):
            return _from_pandas(values).alias(name)
        if isinstance(values, np.ndarray) and values.dtype != object:
            return _from_numpy(values).alias(name)
        return _from_objects(list(values)).alias(name)
    except (*POLARS_ERRORS, TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"Column {quoted(name)} cannot be read ({first_line(error)}). "
            "Convert it to numbers, text or dates."
        ) from error


def _from_pandas(values: Any) -> pl.Series:
    if str(values.dtype) == "category":
        levels = _from_pandas(values.cat.categories.to_series())
        if levels.dtype == pl.Object:  # the intervals of pandas.cut
            levels = pl.Series([str(level) for level in values.cat.categories])
        levels = levels.cast(pl.String)
        codes = pl.Series(values.cat.codes.to_numpy()).cast(pl.UInt32, strict=False)
        return levels.gather(codes).cast(pl.Enum(levels.unique(maintain_order=True)))
    if getattr(values.dtype, "tz", None) is not None:
        moments = _from_numpy(values.dt.tz_convert(None).to_numpy()).dt.replace_time_zone("UTC")
        with suppress(*POLARS_ERRORS):  # Polars has only named zones, so +05:30 stays in UTC.
            moments = moments.dt.convert_time_zone(str(values.dtype.tz))
        return moments
    if isinstance(values.dtype, np.dtype) and values.dtype != object:
        return _from_numpy(values.to_numpy())
    return _from_objects(values.astype(object).where(values.notna(), None).tolist())


def _from_numpy(values: np.ndarray) -> pl.Series:
    if values.dtype.kind in "mM" and np.datetime_data(values.dtype)[0] not in ("D", "us", "ns"):
        values = values.astype(f"{values.dtype.kind}8[us]")
    return pl.Series(values)


def _is_long(value: Any) -> bool:
    return isinstance(value, int) and abs(value) >= EXACT_BELOW


def _from_objects(values: list[Any]) -> pl.Series:
    values = [
        value.item() if isinstance(value, np.number | np.bool_) else value for value in values
    ]
    values = [None if isinstance(value, float) and value != value else value for value in values]
    types = {type(value) for value in values} - {type(None)}
    if types == {int, float} and not any(map(_is_long, values)):
        return pl.Series(values, dtype=pl.Float64)
    if len(types) > 1 or types == {UUID}:
        # Mixed values are judged as a CSV file's cells would be.
        return pl.Series([None if value is None else str(value) for value in values])
    return pl.Series(values)
