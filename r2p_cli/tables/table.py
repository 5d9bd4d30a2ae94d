"""A table that can be read, typed, any number of times."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from typing import Self

import polars as pl

from r2p_cli.errors import InputError, Notice
from r2p_cli.tables.cache import Cache
from r2p_cli.tables.convert import Conversion, is_text, stored_kind
from r2p_cli.tables.faults import quoted, reading
from r2p_cli.tables.kinds import Spelling, infer_kind, infer_spelling
from r2p_cli.tables.names import find_column, frame_of, without_row_labels
from r2p_cli.tables.options import Kind, ReadOptions
from r2p_cli.tables.profile import Profile
from r2p_cli.tables.source import Source

_SMALL_INTEGERS = (pl.Int8, pl.Int16, pl.Int32, pl.Int64, pl.UInt8, pl.UInt16, pl.UInt32)


class Table:
    def __init__(
        self,
        name: str,
        source: Source,
        options: ReadOptions,
        cleanup: ExitStack | None = None,
        check_unchanged: Callable[[], None] = lambda: None,
    ) -> None:
        self.name = name
        self.columns = without_row_labels(source.schema.names())
        self._source = source
        self.options = options
        self._cleanup = cleanup or ExitStack()
        self._check_unchanged = check_unchanged
        self._cache = Cache(source)
        self._profiles: dict[str, Profile] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._cleanup.close()

    @property
    def notices(self) -> list[Notice]:
        """Complete once the rows have been read."""
        return list(self._source.notices)

    def find(self, name: str, role: str) -> str:
        """The column that `name` means. An error starts with `role`, such as "--outcome"."""
        return find_column(name, self.columns, role, self.name)

    def kinds(self, columns: Iterable[str]) -> dict[str, Kind | None]:
        """Each column's kind, from all of its rows. None for a type such as a list."""
        names = list(columns)
        with reading(self.name):
            self._profile(names)
        return {name: self._kind(name) for name in names}

    def batches(
        self, wanted: Mapping[str, Kind | None], rows: int = 250_000
    ) -> Iterator[pl.DataFrame]:
        """The wanted columns in their given kinds (None: as inferred), `rows` at a time."""
        with reading(self.name):
            conversions = self._conversions(wanted)
            as_text = [each.column for each in conversions if each.kind == "text"]
            chunks = self._chunks(list(wanted), as_text)
            yield from _regroup((_typed(conversions, *chunk) for chunk in chunks), rows)

    def batches_with_original(
        self, wanted: Mapping[str, Kind | None], rows: int = 250_000, typed_original: bool = False
    ) -> Iterator[tuple[pl.DataFrame, pl.DataFrame]]:
        """Pairs of (every input column, the wanted columns typed), at most `rows` at a time.

        Cells of the first are as in the input. With `typed_original`, the text columns of a
        CSV file that are beyond doubt numbers, booleans or dates have those types instead.
        """
        with reading(self.name):
            names = self._source.schema.names()
            retyped = self._retyped(names) if typed_original and self._source.untyped else []
            conversions = self._conversions(wanted)
            for chunk, start in self._chunks(names, names):
                for offset in range(0, max(chunk.height, 1), rows):
                    part = chunk.slice(offset, rows)
                    changed = _typed(retyped, part, start + offset).to_dict()
                    original = frame_of((part.to_dict() | changed).values())
                    yield original, _typed(conversions, part, start + offset)

    def _chunks(
        self, columns: Sequence[str], verbatim: Collection[str]
    ) -> Iterator[tuple[pl.DataFrame, int]]:
        """At least one chunk, each with the count of rows before it."""
        start = 0
        for chunk in self._cache.chunks(columns or self._source.schema.names()[:1], verbatim):
            self._check_unchanged()
            if chunk.height:
                yield chunk, start
                start += chunk.height
        if start == 0:
            yield pl.DataFrame(schema=self._source.schema), 0

    def _profile(self, columns: Iterable[str]) -> None:
        profiles = {
            name: Profile(self.options)
            for name in columns
            if is_text(self._dtype(name)) and name not in self._profiles
        }
        if not profiles:
            return
        for chunk, _ in self._chunks(list(profiles), ()):
            for name, profile in profiles.items():
                cells = chunk.get_column(name).alias("cells")
                profile.add(cells if cells.dtype == pl.Float64 else cells.cast(pl.String))
        self._profiles |= profiles

    def _dtype(self, name: str) -> pl.DataType:
        if name not in self._source.schema:
            raise InputError(f"{self.name} has no column {quoted(name)}.")
        return self._source.schema[name]

    def _kind(self, name: str) -> Kind | None:
        dtype = self._dtype(name)
        return infer_kind(name, self._profiles[name]) if dtype == pl.String else stored_kind(dtype)

    def _conversions(self, wanted: Mapping[str, Kind | None]) -> list[Conversion]:
        self._profile(wanted)
        return [self._conversion(name, kind or self._kind(name)) for name, kind in wanted.items()]

    def _conversion(self, name: str, kind: Kind | None) -> Conversion:
        dtype = self._dtype(name)
        if kind is None or stored_kind(dtype) is None:
            raise InputError(
                f"Column {quoted(name)} has the type {dtype.base_type()}, which cannot be used. "
                "Convert it to numbers, text or dates, or name it in --exclude."
            )
        if is_text(dtype):
            spelling = infer_spelling(name, self._profiles[name], kind, self._source.decimal)
        else:
            spelling = Spelling(whole=kind == "number" and dtype in (*_SMALL_INTEGERS, pl.Boolean))
        return Conversion(name, kind, spelling, self.options.na)

    def _retyped(self, names: Sequence[str]) -> list[Conversion]:
        self._profile(names)
        conversions = []
        for name in names:
            # A column in doubt is only passed through, so it can stay text.
            with suppress(InputError):
                if (kind := self._kind(name)) != "text":
                    conversions.append(self._conversion(name, kind))
        return conversions


def _typed(conversions: Sequence[Conversion], chunk: pl.DataFrame, start: int) -> pl.DataFrame:
    columns = [convert(chunk.get_column(convert.column), start) for convert in conversions]
    return frame_of(columns) if columns else pl.DataFrame(height=chunk.height)


def _regroup(frames: Iterable[pl.DataFrame], rows: int) -> Iterator[pl.DataFrame]:
    """Batches of exactly `rows` but for the last, so that they do not depend on the format."""
    waiting: list[pl.DataFrame] = []
    count, sent = 0, False
    for frame in frames:
        waiting.append(frame)
        count += frame.height
        while count >= rows:
            joined = pl.concat(waiting)
            waiting, count, sent = [joined.slice(rows)], count - rows, True
            yield joined.head(rows)
    if count or not sent:
        yield pl.concat(waiting)
