"""A source whose rows are made from another's, chunk by chunk, so that it serves at any size."""

from collections.abc import Collection, Iterator, Sequence

import polars as pl

from r2p_cli.errors import Notice
from r2p_cli.tables.source import Source
from r2p_cli.tables.values.convert import Conversion


class DerivedSource:
    """A subclass gives the rows."""

    def __init__(self, inner: Source, rows: int) -> None:
        self.inner, self.estimated_rows = inner, rows
        self.schema, self.codebooks, self.decimal = inner.schema, inner.codebooks, inner.decimal
        self.untyped, self.serial_dates = inner.untyped, inner.serial_dates

    @property
    def notices(self) -> list[Notice]:
        return self.inner.notices

    def inner_chunks(
        self, columns: Sequence[str], verbatim: Collection[str], needed: Sequence[Conversion]
    ) -> Iterator[tuple[pl.DataFrame, int]]:
        """With the columns that it needs itself, and the count of the rows before each."""
        names, start = list(dict.fromkeys([*columns, *(each.column for each in needed)])), 0
        for chunk in self.inner.chunks(names, [*verbatim, *as_text(needed)]):
            yield chunk, start
            start += len(chunk)


def as_text(conversions: Sequence[Conversion]) -> list[str]:
    """The columns that must arrive as they were written."""
    return [each.column for each in conversions if each.kind == "text"]
