"""A pass over a table's rows: map each batch to something that adds, and add them up."""

from collections.abc import Callable, Mapping
from typing import Protocol, Self, TypeVar

import polars as pl

from r2p_cli.tables.options import Kind
from r2p_cli.tables.table import Table

BATCH_ROWS = 250_000
BATCH_CELLS = 5_000_000


class Adds(Protocol):
    def __add__(self, other: Self, /) -> Self: ...


T = TypeVar("T", bound=Adds)


def batch_rows(columns: int) -> int:
    return max(min(BATCH_ROWS, BATCH_CELLS // max(columns, 1)), 1)


def map_reduce(
    table: Table, wanted: Mapping[str, Kind | None], work: Callable[[pl.DataFrame, int], T]
) -> T:
    """`work` gets each batch in order, and the number of rows before it."""
    batches = table.batches(wanted, batch_rows(len(wanted)))
    first = next(batches)
    total, start = work(first, 0), len(first)
    del first
    for batch in batches:
        total, start = total + work(batch, start), start + len(batch)
    return total
