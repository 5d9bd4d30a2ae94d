"""A table that can be read, typed, any number of times: here, or a piece on each worker."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import accumulate
from typing import Any, Generic, Self

import polars as pl

from r2p_cli.adding import ByName, T
from r2p_cli.errors import InputError, Notice
from r2p_cli.progress import SILENT, Progress
from r2p_cli.scheduler import Kept, Scheduler
from r2p_cli.shelf import Shelf
from r2p_cli.tables.cache import Cache
from r2p_cli.tables.derived import DerivedSource, as_text
from r2p_cli.tables.faults import reading
from r2p_cli.tables.formats.codebook import ValueLabel
from r2p_cli.tables.locate.paths import Located
from r2p_cli.tables.locate.stamps import check_shared, check_unchanged
from r2p_cli.tables.names import find_column, frame_of, without_row_labels
from r2p_cli.tables.options import ColumnKind, ReadOptions, Selection, Stored, Written
from r2p_cli.tables.pieces import Piece
from r2p_cli.tables.places import CellError, Place
from r2p_cli.tables.source import Source
from r2p_cli.tables.values.columns import TypedColumns
from r2p_cli.tables.values.convert import Conversion
from r2p_cli.tables.values.integers import LongIntegers
from r2p_cli.tables.values.profile import TOP_ROWS, Profile, profile_if_plainly_text
from r2p_cli.tables.values.spellings import Spellings, joined

_DATED = r"^\d{1,4}[-/.]\w{1,3}[-/.]\d{2}"

RowTest = Callable[[pl.DataFrame, int], pl.Series]  # of an untyped chunk, and the rows before it


@dataclass(frozen=True)
class Tasks:
    scheduler: Scheduler
    pieces: Sequence[Piece]


class Table:
    def __init__(
        self,
        name: str,
        piece: Piece,
        options: ReadOptions,
        cleanup: ExitStack | None = None,
        located: Located | None = None,
        progress: Progress = SILENT,
        tasks: Tasks | None = None,
        types: TypedColumns | None = None,
    ) -> None:
        """With `types`, this is a worker's piece of the table whose rows gave them."""
        self.name, self.piece, self.options, self.tasks = name, piece, options, tasks
        self.columns = without_row_labels(piece.source.schema.names())
        self.located = located or Located()
        self._source, self._progress = piece.source, progress
        self._cleanup = cleanup or ExitStack()
        self._is_whole = types is None
        self._cache = Cache(piece.source) if self._is_whole and not tasks else None
        self._types = types or TypedColumns(name, piece.source, options)
        self._muted: set[str] = set()
        self.selection = Selection()
        self.unfiltered: Table | None = None  # before --where

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._cleanup.close()

    @property
    def notices(self) -> list[Notice]:
        """Complete once the rows have been read."""
        heard = (found for name, found in self._types.notices.items() if name not in self._muted)
        of_values = [each for found in heard for each in found.values()]
        return [*self.located.notices, *self._source.notices, *of_values]

    @property
    def file_count(self) -> int:
        """How many files the rows come from: 0 for a frame in memory."""
        return len(self.located.files)

    def mute(self, columns: Iterable[str]) -> None:
        """How these columns were read bears on no result."""
        self._muted = set(columns)

    def expect(self, column: str, categories: Collection[str]) -> None:
        """Of a value's code and its label, read the one that is among a model's categories."""
        self._types.known[column] = categories

    def read_as_outcome(self, column: str, is_scale: bool, fill: str | None = None) -> None:
        """`is_scale`: by its codes, if it has several with labels. A blank stands for `fill`."""
        if is_scale:
            self._types.scales.add(column)
        if fill is not None:
            self._types.fills[column] = fill

    @property
    def variable_labels(self) -> dict[str, str]:
        return self._source.variable_labels

    def scale(self, column: str) -> list[ValueLabel]:
        """The labels of a column that is read by its codes."""
        return self._types.scale(column)

    def derived(self, wrap: Callable[[Source, int, int], Source], rows: Sequence[int]) -> "Table":
        """Each piece's source wrapped in one with so many `rows`. Its types are its own."""
        whole, tasks = replace(self.piece, source=wrap(self._source, sum(rows), 0)), self.tasks
        if tasks:
            sizes = zip(tasks.pieces, rows, accumulate(rows, initial=0), strict=False)
            pieces = [
                replace(p, source=wrap(p.source, n, p.first_row), first_row=at)
                for p, n, at in sizes
            ]
            tasks = Tasks(tasks.scheduler, pieces)
        return Table(
            self.name, whole, self.options, self._cleanup, self.located, self._progress, tasks
        )

    def afresh(self, options: ReadOptions) -> "Table":
        """The same rows, of which nothing is known yet."""
        return Table(self.name, self.piece, options, self._cleanup, self.located, tasks=self.tasks)

    @contextmanager
    def placing(self) -> Iterator[None]:
        """An error about a cell gives its row in the file, and not among the rows that are kept."""
        try:
            yield
        except CellError as error:
            for chunk, start in self._chunks([error.column], ()):
                if error.rows_before < start + len(chunk):
                    place = self._place(error.column, chunk, start, error.rows_before)
                    raise InputError(error.at(place)) from None
            raise

    def _place(self, column: str, chunk: pl.DataFrame, start: int, rows_before: int) -> Place:
        if isinstance(self._source, DerivedSource):
            return self._source.place(column, chunk.slice(rows_before - start, 1))
        return Place(rows_before + 1)

    def count(self, test: RowTest, needed: Sequence[Conversion]) -> list[tuple[int, int]]:
        """For each piece, the rows that pass a test of the `needed` columns, and all its rows."""
        return self.map_reduce(partial(Table._count, test=test, needed=needed))

    def count_filled(self, convert: Conversion) -> int:
        """It converts every cell of the column, and so raises if one is of another kind."""
        return sum(filled for filled, _ in self.count(partial(_is_filled, convert), [convert]))

    def _count(self, test: RowTest, needed: Sequence[Conversion]) -> list[tuple[int, int]]:
        with reading(self.name), self.placing():
            chunks = self._chunks(list(dict.fromkeys(c.column for c in needed)), as_text(needed))
            counts = [(int(test(chunk, start).sum()), len(chunk)) for chunk, start in chunks]
        return [(sum(passed for passed, _ in counts), sum(rows for _, rows in counts))]

    def conversions(
        self, columns: Iterable[str], kind: ColumnKind | None = None
    ) -> list[Conversion]:
        self.survey(dict.fromkeys(columns := list(columns), kind))
        return [own for name in columns for own in self._types.conversions({name: kind})]

    def spellings(self, column: str, categories: Sequence[str]) -> dict[str, list[str]]:
        """How the rows that were read wrote these categories, where not always by their names."""
        return self._types.spellings.get(column, Spellings()).of(categories)

    def written(self, column: str, kind: ColumnKind) -> Written | None:
        """What it takes to read the rows that were read, where a database would not know it."""
        own = self._types.spellings.get(column, Spellings())
        return own.written(kind != "text" and self._types.is_stored_as_text(column))

    def stored(self, column: str) -> Stored | None:
        """Where a database has something else than r2p reads: text for bytes, or seconds."""
        if isinstance(dtype := self._source.schema[column], pl.Duration):
            return dtype.time_unit
        return "bytes" if dtype == pl.Binary else None

    def find(self, name: str, role: str) -> str:
        """The column that `name` means. An error starts with `role`, such as "--outcome"."""
        return find_column(name, self.columns, role, self.name)

    def kinds(
        self, columns: Iterable[str], are_amounts: bool = False
    ) -> dict[str, ColumnKind | None]:
        """Each column's kind, from all of its rows. None for a type such as a list."""
        self.survey(wanted := dict.fromkeys(columns))
        return {name: self._types.kind(name, are_amounts) for name in wanted}

    def may_be_dated(self, column: str) -> bool:
        """By its type, or by the first rows of a text, which takes no pass over the table."""
        if (dtype := self._source.schema[column]) != pl.String:
            return dtype.is_temporal()
        return bool(self._top[column].cast(pl.String).str.contains(_DATED).any())

    @cached_property
    def _top(self) -> pl.DataFrame:
        with reading(self.name):
            return next(self._chunks(self.columns, ()))[0].head(20)

    def faults(self, columns: Iterable[str]) -> dict[str, InputError]:
        """The columns that cannot be read as any one kind, each with the reason."""
        self.survey(wanted := dict.fromkeys(columns))
        found = {}
        for name in wanted:
            try:
                if kind := self._types.kind(name):
                    self._types.conversions({name: kind})
            except InputError as error:
                found[name] = error
        return found

    def survey(self, wanted: Mapping[str, ColumnKind | None], typed_original: bool = False) -> None:
        """Look at all rows for what it takes to read these columns, unless that is known."""
        types, wanted = self._types, {**wanted, **dict.fromkeys(self._retyped(typed_original))}
        if names := types.unprofiled(wanted):
            assert self._is_whole, "a piece would infer types of its own"
            types.profiles |= self._plainly_text(names)
        if names := types.unprofiled(wanted):
            types.profiles |= self.map_reduce(partial(Table._profiles, names=names))
        if names := types.unmeasured(wanted):
            assert self._is_whole, "a piece would infer types of its own"
            types.integers |= self.map_reduce(partial(Table._integers, names=names))

    def map_reduce(self, job: Callable[["Table"], T], pieces: slice = slice(None)) -> T:
        """`job` on this table or, with workers, the sum of it on each piece.

        The columns that it reads must have been surveyed.
        """
        if self.tasks is None:
            return job(self)
        work = partial(_on_piece, self._types, job)
        return self._noted(self.tasks.scheduler.map_reduce(work, self.tasks.pieces[pieces]))

    def keep(self, job: Callable[["Table"], Shelf[Any]]) -> Kept:
        """`job` fills a shelf from this table or, with workers, from each piece where it lies."""
        if self.tasks is None:
            self._cleanup.callback((shelf := job(self)).close)
            return lambda work: work(shelf)
        done, kept = self.tasks.scheduler.keep(partial(_kept, self._types, job), self.tasks.pieces)
        self._noted(done)
        return kept

    def _noted(self, done: "_Done[T]") -> T:
        self._types.notices = _first_of_each(self._types.notices, done.notices)
        self._types.spellings = joined(self._types.spellings, done.spellings)
        return done.result

    def batches(
        self, wanted: Mapping[str, ColumnKind | None], rows: int = 250_000
    ) -> Iterator[pl.DataFrame]:
        """The wanted columns in their given kinds (None: as inferred), `rows` at a time."""
        self.survey(wanted)
        with reading(self.name), self.placing():
            conversions = self._types.conversions(wanted)
            chunks = self._chunks(list(wanted), as_text(conversions))
            yield from _regroup((_typed(conversions, *chunk) for chunk in chunks), rows)

    def batches_with_original(
        self,
        wanted: Mapping[str, ColumnKind | None],
        rows: int = 250_000,
        typed_original: bool = False,
    ) -> Iterator[tuple[pl.DataFrame, pl.DataFrame]]:
        """Pairs of (every input column, the wanted columns typed), at most `rows` at a time.

        Cells of the first are as in the input. With `typed_original`, the text columns of a
        CSV file that are beyond doubt numbers, booleans or dates have those types instead.
        """
        self.survey(wanted, typed_original)
        with reading(self.name), self.placing():
            names = self._source.schema.names()
            retyped = self._types.beyond_doubt(self._retyped(typed_original))
            conversions = self._types.conversions(wanted)
            for chunk, start in self._chunks(names, names):
                for offset in range(0, max(chunk.height, 1), rows):
                    part = chunk.slice(offset, rows)
                    changed = self._types.zoned(_typed(retyped, part, start + offset))
                    original = frame_of(changed.get(name, part[name]) for name in names)
                    yield original, _typed(conversions, part, start + offset)

    def _retyped(self, typed_original: bool) -> list[str]:
        stored = self._source.schema.items() if typed_original and self._source.untyped else ()
        return [name for name, dtype in stored if dtype == pl.String]

    def _chunks(
        self, columns: Sequence[str], verbatim: Collection[str]
    ) -> Iterator[tuple[pl.DataFrame, int]]:
        """At least one chunk, each with the count of the table's rows before it."""
        rows, columns = 0, columns or self._source.schema.names()[:1]
        check_unchanged(self.piece.stamps)
        for chunk in (self._cache or self._source).chunks(columns, verbatim):
            if chunk.height:
                yield chunk, self.piece.first_row + rows
                rows += chunk.height
                self._progress.advance(rows / max(self._source.estimated_rows, rows))
        check_unchanged(self.piece.stamps)
        if rows == 0:
            yield pl.DataFrame(schema=self._source.schema), self.piece.first_row

    def _plainly_text(self, names: list[str]) -> dict[str, Profile]:
        """Ids and free text are the slowest to profile, and a large table's top settles them."""
        if self._source.estimated_rows < 10 * TOP_ROWS:
            return {}
        with reading(self.name):
            verbatim = (
                frame_of(chunk[name] for name in names) for chunk, _ in self._chunks(names, names)
            )
            top = next(_regroup(verbatim, TOP_ROWS))
        found = {name: profile_if_plainly_text(top[name], self.options) for name in names}
        return {name: profile for name, profile in found.items() if profile}

    def _profiles(self, names: list[str]) -> ByName[Profile]:
        found = ByName({name: Profile(self.options, rows=self.piece.first_row) for name in names})
        with reading(self.name):
            for chunk, start in self._chunks(names, ()):
                for name, profile in found.items():
                    cells = chunk.get_column(name).alias("cells")
                    profile.add(cells if cells.dtype == pl.Float64 else cells.cast(pl.String))
                    profile.locate(partial(self._place, name, chunk, start))
        return found

    def _integers(self, names: list[str]) -> ByName[LongIntegers]:
        found = ByName({name: LongIntegers() for name in names})
        with reading(self.name):
            for chunk, _ in self._chunks(names, names):
                for name, integers in found.items():
                    cells = chunk.get_column(name).alias("cells")
                    integers.add(self._types.exact_numbers(name, cells))
        return found


def _on_piece(types: TypedColumns, job: Callable[[Table], T], piece: Piece) -> "_Done[T]":
    check_shared(piece.stamps)
    result = job(Table(types.table, piece, types.options, types=types))
    return _Done(result, types.notices, types.spellings)


def _kept(
    types: TypedColumns, job: Callable[[Table], Shelf[Any]], piece: Piece
) -> tuple["_Done[int]", Shelf[Any]]:
    check_shared(piece.stamps)
    shelf = job(Table(types.table, piece, types.options, types=types))
    return _Done(0, types.notices, types.spellings), shelf


_Notices = dict[str, dict[str, Notice]]


@dataclass(frozen=True)
class _Done(Generic[T]):
    result: T
    notices: _Notices
    spellings: dict[str, Spellings]

    def __add__(self, other: "_Done[T]") -> "_Done[T]":
        notices = _first_of_each(self.notices, other.notices)
        return _Done(self.result + other.result, notices, joined(self.spellings, other.spellings))


def _first_of_each(first: _Notices, second: _Notices) -> _Notices:
    merged = {column: dict(notices) for column, notices in first.items()}
    for column, notices in second.items():
        for code, notice in notices.items():
            merged.setdefault(column, {}).setdefault(code, notice)
    return merged


def _is_filled(convert: Conversion, chunk: pl.DataFrame, start: int) -> pl.Series:
    return convert(chunk[convert.column], start).is_not_null()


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
