"""A pass over a table's rows: map each batch to something that adds, and add them up."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import starmap

import polars as pl

from r2p_cli.adding import Each, T, add_up
from r2p_cli.parallel import in_order
from r2p_cli.scheduler import Kept
from r2p_cli.shelf import R, Shelf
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


def map_each(
    table: Table, wanted: Mapping[str, ColumnKind | None], works: Sequence[Work[T]]
) -> list[T]:
    """Several sums in one pass."""
    return map_reduce(table, wanted, lambda batch, start: Each(own(batch, start) for own in works))


def keep(
    table: Table,
    wanted: Mapping[str, ColumnKind | None],
    work: Callable[[pl.DataFrame, int], R],
    shared: Sequence[object] = (),
    threads: int = 1,
) -> Kept:
    """Put the record that `work` makes of each batch on a shelf, for any number of passes."""
    table.survey(wanted)
    return table.keep(partial(_shelved, wanted, batch_rows(len(wanted)), work, shared, threads))


def _over_batches(
    wanted: Mapping[str, ColumnKind | None], rows: int, work: Work[T], table: Table
) -> T:
    with table.placing():
        return add_up(starmap(work, _numbered(table, wanted, rows)))


def _shelved(
    wanted: Mapping[str, ColumnKind | None],
    rows: int,
    work: Callable[[pl.DataFrame, int], R],
    shared: Sequence[object],
    threads: int,
    table: Table,
) -> Shelf[R]:
    shelf: Shelf[R] = Shelf(shared)
    try:
        for record in in_order(lambda each: work(*each), _numbered(table, wanted, rows), threads):
            shelf.put(record)
    except BaseException:
        shelf.close()  # a traceback that is kept, as in a notebook, would keep the file too
        raise
    return shelf


def _numbered(
    table: Table, wanted: Mapping[str, ColumnKind | None], rows: int
) -> Iterator[tuple[pl.DataFrame, int]]:
    start = table.piece.first_row
    for batch in table.batches(wanted, rows):
        yield batch, start
        start += len(batch)
