"""Where a table's untyped rows come from: one protocol, and the sources that need no parser."""

from collections.abc import Collection, Iterator, Sequence
from typing import Protocol

import polars as pl

from r2p_cli.errors import InputError, Notice
from r2p_cli.tables.faults import quoted
from r2p_cli.tables.names import clean_names, frame_of

CHUNK_CELLS = 6_000_000


class Source(Protocol):
    schema: pl.Schema
    notices: list[Notice]
    estimated_rows: int
    # Whether the format has no types, so that every column is stored as text.
    untyped: bool
    # The decimal mark that the file as a whole shows: "." or ",", "?" if it gives cause to
    # doubt a point, and None if it says nothing.
    decimal: str | None

    def chunks(self, columns: Sequence[str], verbatim: Collection[str]) -> Iterator[pl.DataFrame]:
        """All rows in order, with at least `columns`.

        A text column that is not in `verbatim` may arrive as Float64 in any chunk where all
        its cells are plain numbers.
        """


class FrameSource:
    """A frame, or a scan of a Parquet or Arrow file."""

    def __init__(self, frame: pl.LazyFrame, name: str) -> None:
        schema = frame.collect_schema()
        self.schema = pl.Schema(
            zip(clean_names(schema.names(), name), schema.values(), strict=True)
        )
        self.notices: list[Notice] = []
        self.estimated_rows = int(frame.select(pl.len()).collect().item())
        self.decimal: str | None = None
        self.untyped = False
        self._frame = frame

    def chunks(self, columns: Sequence[str], verbatim: Collection[str]) -> Iterator[pl.DataFrame]:
        # By position, since Polars takes a name such as `^a$` or `*` for a pattern.
        position = {name: index for index, name in enumerate(self.schema)}
        frame = self._frame.select(pl.nth(position[name]).alias(name) for name in columns)
        # A query per slice: Polars' own batching reads far ahead of a slow consumer.
        step = min(max(CHUNK_CELLS // len(columns), 50_000), 1_000_000)
        for start in range(0, self.estimated_rows, step):
            yield frame.slice(start, step).collect()


class JoinedSource:
    """Several files, one after another, each with the `key=value` folders that it lies in."""

    def __init__(self, parts: Sequence[tuple[str, Source, dict[str, str | None]]]) -> None:
        self._parts = parts
        empty = [
            pl.DataFrame(schema={**source.schema, **_absent(keys, source)})
            for _, source, keys in parts
        ]
        for (name, _, _), frame in zip(parts, empty, strict=True):
            if odd := set(frame.columns) ^ set(empty[0].columns):
                raise InputError(
                    f"Only one of {parts[0][0]} and {name} has the column {quoted(min(odd))}. "
                    "Give a folder or a pattern whose files all have the same columns."
                )
        self.schema = pl.concat(empty, how="diagonal_relaxed").schema
        self.estimated_rows = sum(source.estimated_rows for _, source, _ in parts)
        self.untyped = all(source.untyped for _, source, _ in parts)
        marks = {source.decimal for _, source, _ in parts} - {None}
        self.decimal = "?" if len(marks) > 1 else next(iter(marks), None)
        self.notices: list[Notice] = []
        self._gather_notices()

    def chunks(self, columns: Sequence[str], verbatim: Collection[str]) -> Iterator[pl.DataFrame]:
        for _, source, keys in self._parts:
            stored = [name for name in columns if name in source.schema]
            for chunk in source.chunks(stored or source.schema.names()[:1], verbatim):
                yield frame_of(self._column(name, chunk, source, keys) for name in columns)
        self._gather_notices()

    def _column(
        self, name: str, chunk: pl.DataFrame, source: Source, keys: dict[str, str | None]
    ) -> pl.Series:
        if name not in source.schema:
            return pl.repeat(keys[name], chunk.height, dtype=pl.String, eager=True).alias(name)
        cells = chunk.get_column(name)
        return cells if source.schema[name] == self.schema[name] else cells.cast(self.schema[name])

    def _gather_notices(self) -> None:
        self.notices = [notice for _, source, _ in self._parts for notice in source.notices]


def _absent(keys: Collection[str], source: Source) -> dict[str, pl.DataType]:
    return {key: pl.String() for key in keys if key not in source.schema}
