"""A table that can be read, typed, any number of times."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Self

import polars as pl

from r2p_cli.errors import InputError, Notice
from r2p_cli.tables import numerals
from r2p_cli.tables.cache import Cache
from r2p_cli.tables.cells import trimmed, with_plain_digits
from r2p_cli.tables.codebook import shared_label_notices
from r2p_cli.tables.convert import Conversion, stored_kind
from r2p_cli.tables.faults import quoted, reading
from r2p_cli.tables.integers import LongIntegers, may_be_long
from r2p_cli.tables.kinds import Spelling, doubt_about_serials, infer_kind, infer_spelling
from r2p_cli.tables.locating import Located
from r2p_cli.tables.names import find_column, frame_of, without_row_labels
from r2p_cli.tables.options import Kind, ReadOptions
from r2p_cli.tables.profile import Profile
from r2p_cli.tables.source import Source
from r2p_cli.tables.stored import is_text, simplified

_SMALL_INTEGERS = (pl.Int8, pl.Int16, pl.Int32, pl.Int64, pl.UInt8, pl.UInt16, pl.UInt32)


class Table:
    def __init__(
        self,
        name: str,
        source: Source,
        options: ReadOptions,
        cleanup: ExitStack | None = None,
        check_unchanged: Callable[[], None] = lambda: None,
        located: Located | None = None,
    ) -> None:
        self.name = name
        self.columns = without_row_labels(source.schema.names())
        self._source = source
        self.options = options
        self._cleanup = cleanup or ExitStack()
        self._check_unchanged = check_unchanged
        self._cache = Cache(source)
        self._profiles: dict[str, Profile] = {}
        self._integers: dict[str, LongIntegers] = {}
        self._known: dict[str, Collection[str]] = {}
        self._located = located or Located()
        self._value_notices: dict[str, dict[str, Notice]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._cleanup.close()

    @property
    def notices(self) -> list[Notice]:
        """Complete once the rows have been read."""
        of_values = [each for found in self._value_notices.values() for each in found.values()]
        return [*self._located.notices, *self._source.notices, *of_values]

    @property
    def file_count(self) -> int:
        """How many files the rows come from: 0 for a frame in memory."""
        return len(self._located.files)

    def expect(self, column: str, categories: Collection[str]) -> None:
        """Of a value's code and its label, read the one that is among a model's categories."""
        self._known[column] = categories

    def find(self, name: str, role: str) -> str:
        """The column that `name` means. An error starts with `role`, such as "--outcome"."""
        return find_column(name, self.columns, role, self.name)

    def kinds(self, columns: Iterable[str]) -> dict[str, Kind | None]:
        """Each column's kind, from all of its rows. None for a type such as a list."""
        names = list(columns)
        with reading(self.name):
            self._profile(names)
            self._measure(names)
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
                    changed = self._zoned(_typed(retyped, part, start + offset))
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

    def _measure(self, columns: Iterable[str]) -> None:
        """Look at the digits of the profiled columns that may hold numbers beyond 2^53."""
        found = {
            name: LongIntegers()
            for name in columns
            if name not in self._integers
            and (self._profiles[name].has_long if name in self._profiles else self._is_wide(name))
        }
        if not found:
            return
        for chunk, _ in self._chunks(list(found), list(found)):
            for name, integers in found.items():
                integers.add(self._exact_numbers(name, chunk.get_column(name).alias("cells")))
        self._integers |= found

    def _is_wide(self, name: str) -> bool:
        return may_be_long(self._dtype(name))

    def _exact_numbers(self, name: str, cells: pl.Series) -> pl.Series:
        if not is_text(cells.dtype):
            return simplified(cells, self.options.na)
        text = trimmed(cells.cast(pl.String), self.options.na)
        if (whole := text.cast(pl.Int128, strict=False)).count() == text.count():
            return whole
        decimal = self.options.decimal or ("," if "comma" in self._profiles[name].first else ".")
        return numerals.plain_spelling(with_plain_digits(text), decimal)

    def _dtype(self, name: str) -> pl.DataType:
        if name not in self._source.schema:
            raise InputError(f"{self.name} has no column {quoted(name)}.")
        return self._source.schema[name]

    def _kind(self, name: str) -> Kind | None:
        dtype = self._dtype(name)
        kind = stored_kind(dtype)
        if dtype == pl.String:
            kind = infer_kind(name, self._profiles[name], self._source.serial_dates)
            if kind == "number" and (doubt := doubt_about_serials(name, self._profiles[name])):
                self._value_notices.setdefault(name, {})[doubt.code] = doubt
        return "text" if kind == "number" and self._long(name).are_codes else kind

    def _long(self, name: str) -> LongIntegers:
        return self._integers.get(name) or LongIntegers()

    def _conversions(self, wanted: Mapping[str, Kind | None]) -> list[Conversion]:
        self._profile(wanted)
        # Int64 is exact as it is, so only the choice of its kind needs a look at the digits.
        self._measure(
            name
            for name, kind in wanted.items()
            if kind is None or (kind == "number" and self._dtype(name) != pl.Int64)
        )
        return [self._conversion(name, kind or self._kind(name)) for name, kind in wanted.items()]

    def _conversion(self, name: str, kind: Kind | None) -> Conversion:
        dtype = self._dtype(name)
        if kind is None or stored_kind(dtype) is None:
            raise InputError(
                f"Column {quoted(name)} has the type {dtype.base_type()}, which cannot be used. "
                "Convert it to numbers, text or dates, or name it in --exclude."
            )
        book, notices = self._source.codebooks.get(name), self._value_notices.setdefault(name, {})
        if book is not None and kind == "text":
            notices |= {notice.code: notice for notice in shared_label_notices(name, book)}
        spelling, known = self._spelling(name, kind), self._known.get(name, ())
        return Conversion(name, kind, spelling, self.options.na, book, known, notices)

    def _spelling(self, name: str, kind: Kind) -> Spelling:
        dtype = self._dtype(name)
        if kind == "number" and name in self._source.codebooks and not dtype.is_numeric():
            return Spelling()  # the codes are read, not the labels that were profiled
        if is_text(dtype):
            spelling = infer_spelling(name, self._profiles[name], kind, self._source.decimal)
        else:
            is_whole = kind == "number" and dtype in (*_SMALL_INTEGERS, pl.Boolean)
            spelling = Spelling(whole=pl.Int64() if is_whole else None)
        if kind == "number":
            return replace(spelling, whole=self._long(name).dtype or spelling.whole)
        return replace(spelling, serial_dates=self._source.serial_dates)

    def _retyped(self, names: Sequence[str]) -> list[Conversion]:
        self._profile(names)
        self._measure(names)
        conversions = []
        for name in names:
            # A column in doubt is only passed through, so it can stay text.
            with suppress(InputError):
                kind = infer_kind(name, self._profiles[name], serial_dates=False)
                if kind != "text" and (self._long(name).dtype or not self._long(name).are_codes):
                    conversions.append(self._conversion(name, kind))
        return conversions

    def _zoned(self, typed: pl.DataFrame) -> dict[str, pl.Series]:
        """Times that were written with a zone have been converted to UTC, and must say so."""
        return {
            name: cells.dt.replace_time_zone("UTC")
            if cells.dtype == pl.Datetime and "zone" in self._profiles[name].first
            else cells
            for name, cells in typed.to_dict().items()
        }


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
