"""Open a file, a folder, a pattern, a store's objects, a stream or a frame as a Table."""

import os
import sys
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from r2p_cli.errors import InputError
from r2p_cli.progress import SILENT, Progress
from r2p_cli.scheduler import connect
from r2p_cli.tables.faults import reading
from r2p_cli.tables.formats.delta import DeltaSource
from r2p_cli.tables.formats.frames import as_polars
from r2p_cli.tables.formats.opening import open_file, open_portably
from r2p_cli.tables.formats.unpacking import Scratch
from r2p_cli.tables.joining import File, JoinedSource
from r2p_cli.tables.locate.addresses import Location, Url, for_each, path_of
from r2p_cli.tables.locate.paths import STANDARD_INPUT, Located, locate
from r2p_cli.tables.locate.patterns import partition_keys
from r2p_cli.tables.locate.stamps import Stamp, check_shared
from r2p_cli.tables.lookup import joined
from r2p_cli.tables.options import ReadOptions
from r2p_cli.tables.pieces import Piece, cut
from r2p_cli.tables.source import FrameSource, Source
from r2p_cli.tables.table import Table, Tasks
from r2p_cli.tables.where import filtered
from r2p_cli.urls import is_url

_DEFAULTS = ReadOptions()


def open_table(
    source: str | Path | Located,
    options: ReadOptions = _DEFAULTS,
    progress: Progress = SILENT,
    scheduler: str | None = None,
    threads: int | None = None,
) -> Table:
    """Open `source`, where "-" is standard input. Close the table to remove temporary files.

    With a `scheduler`, its workers do the reading. A local one starts `threads` of them.
    """
    found = source if isinstance(source, Located) else locate(source)
    keys = [partition_keys(path_of(each), found.source) for each in found.files]
    names = [found.name] if keys == [{}] else [str(each) for each in found.files]
    with reading(found.name), ExitStack() as cleanup:
        scratch, workers = Scratch(cleanup), None
        places = [_rereadable(each, scratch, scheduler is not None) for each in found.files]
        stamps = [[Stamp.of(p)] if isinstance(p, Path) and p.is_file() else [] for p in places]
        if scheduler is not None:
            workers = cleanup.enter_context(connect(scheduler, threads, progress))
        if found.is_delta:
            sources: list[Source] = [DeltaSource(places[0], found.name)]
        elif workers:
            files = list(zip(places, names, stamps, strict=True))
            sources = workers.map_reduce(partial(_open_there, options), files)
        else:
            sources = for_each(partial(open_file, options=options, scratch=scratch), places, names)
        opened = JoinedSource(list(map(File, names, sources, keys, stamps)))
        whole = Piece(opened, [stamp for own in stamps for stamp in own])
        tasks = Tasks(workers, cut(opened)) if workers else None
        table = Table(found.name, whole, options, cleanup.pop_all(), found, progress, tasks)
    return _selected(table)


def table_from_frame(
    frame: Any, options: ReadOptions = _DEFAULTS, name: str = "the data frame"
) -> Table:
    """A Polars DataFrame or LazyFrame, a pandas DataFrame, or a dict of arrays."""
    with reading(name):
        # A query is run once: its rows might come in another order on a second run.
        source = FrameSource(as_polars(frame, name).collect().lazy(), name)
    return _selected(Table(name, Piece(source), options))


def _selected(table: Table) -> Table:
    """--join comes first, so that --where can test the columns that it adds."""
    options = table.options
    with ExitStack() as on_failure:
        on_failure.enter_context(table)
        if options.on is not None:
            with _open_other(table) as other:
                table = joined(table, other, options.on)
        table = filtered(table, options.where) if options.where else table
        on_failure.pop_all()
    return table


def _open_other(table: Table) -> Table:
    """It writes its values as the first table does, but has a layout of its own."""
    given = table.options
    options = ReadOptions(given.encoding, None, given.decimal, given.date_order, na=given.na)
    if not isinstance(given.join, str):
        return table_from_frame(given.join, options, "the joined frame")
    if given.join == "-":
        raise InputError("--join cannot be standard input. Give a file.")
    return open_table(given.join, options)


def source_files(*sources: str | Path | None) -> list[Path]:
    """The regular files on this machine that these would read."""
    return [file for source in sources if source is not None for file in _files_of(source)]


def _files_of(source: str | Path) -> list[Path]:
    try:
        return [] if is_url(source) else locate(source).local_files
    except InputError:
        return []


def _rereadable(place: Location, scratch: Scratch, on_workers: bool) -> Location:
    if isinstance(place, Url) or not _is_stream(place):
        return place
    if on_workers:
        raise InputError("Workers cannot read a pipe. Save it as a file, or drop --scheduler.")
    if place == STANDARD_INPUT:
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("Nothing is piped to standard input. Pipe a table in, or give a file.")
        return scratch.save(sys.stdin.buffer, "standard input")
    if place.is_char_device() and str(place) != os.devnull:
        raise InputError(f"{place} is a device. Give a file or a pipe.")
    with place.open("rb") as stream:
        return scratch.save(stream, str(place))


def _is_stream(path: Path) -> bool:
    is_descriptor = path.as_posix().startswith(("/dev/fd/", "/dev/stdin", "/proc/"))
    return is_descriptor or not (path.is_file() or path.is_dir())


def _open_there(options: ReadOptions, file: tuple[Location, str, list[Stamp]]) -> list[Source]:
    place, name, stamps = file
    check_shared(stamps)
    return [open_portably(stamps[0].path if stamps else place, name, options)]
