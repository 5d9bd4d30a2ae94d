"""A source whose rows are made from another's, chunk by chunk, so that it serves at any size."""

from collections.abc import Collection, Iterator, Sequence

import polars as pl

from r2p_cli.errors import Notice
from r2p_cli.tables.places import Place
from r2p_cli.tables.source import Source
from r2p_cli.tables.values.convert import Conversion

ROW = "\0row"  # in each chunk: the rows' numbers in the DATA. No file has such a name


class DerivedSource:
    """A subclass gives the rows."""

    def __init__(self, inner: Source, rows: int, first_row: int) -> None:
        """`first_row` counts the inner table's rows before this piece of it."""
        self.inner, self.estimated_rows, self._first_row = inner, rows, first_row
        self.schema, self.codebooks, self.decimal = inner.schema, inner.codebooks, inner.decimal
        self.untyped, self.serial_dates = inner.untyped, inner.serial_dates
        self.variable_labels = inner.variable_labels
        # Of the columns from another file, which has a decimal mark of its own.
        self.decimals: dict[str, str | None] = (
            inner.decimals if isinstance(inner, DerivedSource) else {}
        )

    @property
    def notices(self) -> list[Notice]:
        return self.inner.notices

    def inner_chunks(
        self, columns: Sequence[str], verbatim: Collection[str], needed: Sequence[Conversion]
    ) -> Iterator[tuple[pl.DataFrame, int]]:
        """With the columns that it needs itself, and the count of the rows before each."""
        names = list(dict.fromkeys([*columns, *(each.column for each in needed)]))
        start = self._first_row
        for chunk in self.inner.chunks(names, [*verbatim, *as_text(needed)]):
            rows = pl.int_range(start + 1, start + 1 + len(chunk), eager=True).alias(ROW)
            yield chunk if ROW in chunk else chunk.hstack([rows]), start
            start += len(chunk)

    def place(self, column: str, row: pl.DataFrame) -> Place:
        """Of a cell in this one row of a chunk."""
        if isinstance(self.inner, DerivedSource):
            return self.inner.place(column, row)
        return Place(row[ROW][0])


def as_text(conversions: Sequence[Conversion]) -> list[str]:
    """The columns that must arrive as they were written."""
    return [each.column for each in conversions if each.kind == "text"]
