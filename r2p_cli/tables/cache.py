"""Keep a small table in memory after its first reading, and stream a large one every time."""

from collections.abc import Collection, Iterator, Sequence

import polars as pl

from r2p_cli.tables.source import Source

MAX_CELLS = 30_000_000
MAX_BYTES = 320 * 2**20


class Cache:
    def __init__(self, source: Source) -> None:
        self._source = source
        self._chunks: list[pl.DataFrame] = []

    def chunks(self, columns: Sequence[str], verbatim: Collection[str]) -> Iterator[pl.DataFrame]:
        if self._chunks and all(self._serves(chunk, columns, verbatim) for chunk in self._chunks):
            yield from self._chunks
            return
        kept: list[pl.DataFrame] | None = []
        size = 0.0
        for chunk in self._source.chunks(columns, verbatim):
            size += chunk.estimated_size() + 16 * chunk.height * chunk.dtypes.count(pl.String())
            if size > MAX_BYTES or self._source.estimated_rows * chunk.width > MAX_CELLS:
                kept = None
            if kept is not None:
                kept.append(chunk)
            yield chunk
        self._chunks = kept or self._chunks

    def _serves(
        self, chunk: pl.DataFrame, columns: Sequence[str], verbatim: Collection[str]
    ) -> bool:
        held, stored = chunk.schema, self._source.schema
        return all(name in held for name in columns) and all(
            held[name] == stored[name] for name in verbatim
        )
