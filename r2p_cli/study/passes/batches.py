"""A pass over a table's rows: map each batch to something that adds, and add them up."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial

import polars as pl

from r2p_cli.adding import T, add_up
from r2p_cli.tables.options import ColumnKind
from r2p_cli.tables.table import Table

BATCH_ROWS = 250_000
BATCH_CELLS = 5_000_000

Work = Callable[[pl.DataFrame, int], T]


def batch_rows(columns: int) -> int:
    return max(min(BATCH_ROWS, BATCH_CELLS // max(columns, 1)), 1)


def map_reduce(table: Table, wanted: Mapping[str, ColumnKind | None], work: Work[T]) -> T:
    """`work` gets each batch, and the number of rows before it. It may be sent to workers."""
    table.survey(wanted)
    return table.map_reduce(partial(_over_batches, wanted, batch_rows(len(wanted)), work))


def _over_batches(
    wanted: Mapping[str, ColumnKind | None], rows: int, work: Work[T], table: Table
) -> T:
    def results() -> Iterator[T]:
        start = table.piece.first_row
        for batch in table.batches(wanted, rows):
            yield work(batch, start)
            start += len(batch)

    return add_up(results())
