"""Where a table's untyped rows come from: one protocol, and the sources that need no parser."""

from collections.abc import Collection, Iterator, Sequence
from typing import Protocol

import polars as pl

from r2p_cli.errors import Notice
from r2p_cli.tables.formats.codebook import Codebook
from r2p_cli.tables.names import clean_names

CHUNK_CELLS = 5_000_000
FEWEST_CHUNK_ROWS, MOST_CHUNK_ROWS = 50_000, 1_000_000


class Source(Protocol):
    schema: pl.Schema
    estimated_rows: int
    # Whether the format has no types, so that every column is stored as text.
    untyped: bool
    # The decimal mark that the file as a whole shows: "." or ",", "?" if it gives cause to
    # doubt a point, and None if it says nothing.
    decimal: str | None
    # Whether a number in place of a date may be a spreadsheet's count of days.
    serial_dates: bool
    codebooks: dict[str, Codebook]
    variable_labels: dict[str, str]  # what a SAS, Stata or SPSS file calls its columns in words

    @property
    def notices(self) -> list[Notice]:
        """They grow as rows are read."""

    def chunks(self, columns: Sequence[str], verbatim: Collection[str]) -> Iterator[pl.DataFrame]:
        """All rows in order, with at least `columns`.

        A text column that is not in `verbatim` may arrive as Float64 in any chunk where all
        its cells are plain numbers.
        """


class CountedSource:
    """All that another source knows once its rows have been read. A subclass gives the rows."""

    def __init__(self, source: Source, rows: int) -> None:
        self.estimated_rows, self.notices = rows, list(source.notices)
        self.schema, self.codebooks, self.decimal = source.schema, source.codebooks, source.decimal
        self.untyped, self.serial_dates = source.untyped, source.serial_dates
        self.variable_labels = source.variable_labels


class FrameSource:
    """A frame in memory."""

    def __init__(self, frame: pl.LazyFrame, name: str, serial_dates: bool = False) -> None:
        schema = frame.collect_schema()
        self.schema = pl.Schema(
            zip(clean_names(schema.names(), name), schema.values(), strict=True)
        )
        self.notices: list[Notice] = []
        self.estimated_rows = int(frame.select(pl.len()).collect().item())
        self.decimal: str | None = None
        self.untyped = False
        self.serial_dates = serial_dates
        self.codebooks: dict[str, Codebook] = {}
        self.variable_labels: dict[str, str] = {}
        self._frame = frame

    def chunks(self, columns: Sequence[str], verbatim: Collection[str]) -> Iterator[pl.DataFrame]:
        frame, step = selected(self._frame, self.schema, columns), chunk_rows(len(columns))
        for start in range(0, self.estimated_rows, step):
            yield frame.slice(start, step).collect()


def selected(frame: pl.LazyFrame, schema: pl.Schema, columns: Sequence[str]) -> pl.LazyFrame:
    """By position, since Polars takes a name such as `^a$` or `*` for a pattern."""
    position = {name: index for index, name in enumerate(schema)}
    return frame.select(pl.nth(position[name]).alias(name) for name in columns)


def chunk_rows(columns: int) -> int:
    """Each chunk is a query of its own: Polars' batching reads far ahead of a slow consumer."""
    return min(max(CHUNK_CELLS // columns, FEWEST_CHUNK_ROWS), MOST_CHUNK_ROWS)
