"""Parquet files, with the timestamps of Spark, Hive and Impala in a unit that holds them."""

from functools import partial
from pathlib import Path

import polars as pl

_LAST_NANOSECOND = 2**63 - 1


def scan_parquet(path: Path) -> pl.LazyFrame:
    """Polars reads INT96 in nanoseconds, and gives any year beyond their range as 2262."""
    scan = partial(pl.scan_parquet, path, glob=False, hive_partitioning=False)
    frame = scan()
    schema = frame.collect_schema()
    overflowed = {
        name: pl.Datetime("us", dtype.time_zone)
        for place, (name, dtype) in enumerate(schema.items())
        if isinstance(dtype, pl.Datetime) and dtype.time_unit == "ns" and _overflows(frame, place)
    }
    return scan(schema={**schema, **overflowed}) if overflowed else frame


def _overflows(frame: pl.LazyFrame, place: int) -> bool:
    latest = frame.select(pl.nth(place).to_physical().max()).collect(engine="streaming")
    return bool(latest.item() == _LAST_NANOSECOND)
