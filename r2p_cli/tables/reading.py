"""Open a file, a folder, a pattern, a store's objects, a stream or a frame as a Table."""

import os
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path, PurePath
from typing import Any

from r2p_cli.errors import InputError
from r2p_cli.progress import SILENT, Progress
from r2p_cli.scheduler import connect
from r2p_cli.tables.faults import reading
from r2p_cli.tables.frames import as_polars
from r2p_cli.tables.joining import File, JoinedSource
from r2p_cli.tables.locating import Located, Location, locate
from r2p_cli.tables.objects import locate_objects
from r2p_cli.tables.opening import open_file, open_portably
from r2p_cli.tables.options import ReadOptions
from r2p_cli.tables.patterns import partition_keys
from r2p_cli.tables.pieces import Piece, cut
from r2p_cli.tables.source import FrameSource, Source
from r2p_cli.tables.stamps import Stamp, check_shared
from r2p_cli.tables.stores import Url
from r2p_cli.tables.table import Table, Tasks
from r2p_cli.tables.unpacking import Scratch
from r2p_cli.urls import is_url

_DEFAULTS = ReadOptions()
_REQUESTS_AT_ONCE = 16


def open_table(
    source: str | Path,
    options: ReadOptions = _DEFAULTS,
    progress: Progress = SILENT,
    scheduler: str | None = None,
    threads: int | None = None,
) -> Table:
    """Open `source`, where "-" is standard input. Close the table to remove temporary files.

    With a `scheduler`, its workers do the reading. A local one starts `threads` of them.
    """
    name = "standard input" if str(source) == "-" else str(source)
    given = Url.parse(str(source)) if is_url(source) else source
    with reading(name), ExitStack() as cleanup:
        found, scratch = _locate(given), Scratch(cleanup)
        keys = [_keys(each, given) for each in found.files]
        names = [name] if keys == [{}] else [str(each) for each in found.files]
        places = [_rereadable(each, scratch, scheduler is not None) for each in found.files]
        stamps = [[Stamp.of(each)] if isinstance(each, Path) else [] for each in places]
        if scheduler is None:
            workers, sources = None, _open_here(places, names, options, scratch)
        else:
            workers = cleanup.enter_context(connect(scheduler, threads, progress))
            files = list(zip(places, names, stamps, strict=True))
            sources = workers.map_reduce(partial(_open_there, options), files)
        opened = JoinedSource(list(map(File, names, sources, keys, stamps)))
        whole = Piece(opened, [stamp for own in stamps for stamp in own])
        tasks = Tasks(workers, cut(opened)) if workers else None
        return Table(name, whole, options, cleanup.pop_all(), found, progress, tasks)


def table_from_frame(frame: Any, options: ReadOptions = _DEFAULTS) -> Table:
    """A Polars DataFrame or LazyFrame, a pandas DataFrame, or a dict of arrays."""
    name = "the data frame"
    with reading(name):
        # A query is run once: its rows might come in another order on a second run.
        source = FrameSource(as_polars(frame, name).collect().lazy(), name)
        return Table(name, Piece(source), options)


def source_files(source: str | Path) -> list[Path]:
    """The regular files on this machine that `source` would read."""
    try:
        found = () if is_url(source) else _locate(source).files
        paths = [Path("/dev/stdin") if each == Path("-") else each for each in found]
        return [path for path in paths if isinstance(path, Path) and path.is_file()]
    except (InputError, OSError):
        return []


def _locate(source: str | Location) -> Located:
    if isinstance(source, Url):
        return locate_objects(source)
    return Located([Path("-")]) if str(source) == "-" else locate(source)


def _keys(file: Location, source: str | Location) -> dict[str, str | None]:
    return partition_keys(*(e.path if isinstance(e, Url) else PurePath(e) for e in (file, source)))


def _rereadable(place: Location, scratch: Scratch, on_workers: bool) -> Location:
    if isinstance(place, Url) or not _is_stream(place):
        return place
    if on_workers:
        raise InputError("Workers cannot read a pipe. Save it as a file, or drop --scheduler.")
    if place == Path("-"):
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("Nothing is piped to standard input. Pipe a table in, or give a file.")
        return scratch.save(sys.stdin.buffer, "standard input")
    if place.is_char_device() and str(place) != os.devnull:
        raise InputError(f"{place} is a device. Give a file or a pipe.")
    with place.open("rb") as stream:
        return scratch.save(stream, str(place))


def _is_stream(path: Path) -> bool:
    text = str(path)
    return (
        text == "-" or text.startswith(("/dev/fd/", "/dev/stdin", "/proc/")) or not path.is_file()
    )


def _open_here(
    places: Sequence[Location], names: Sequence[str], options: ReadOptions, scratch: Scratch
) -> list[Source]:
    opener = partial(open_file, options=options, scratch=scratch)
    if isinstance(places[0], Path):
        return list(map(opener, places, names))
    with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:  # each is mostly a wait for the store
        return list(pool.map(opener, places, names))


def _open_there(options: ReadOptions, file: tuple[Location, str, list[Stamp]]) -> list[Source]:
    place, name, stamps = file
    check_shared(stamps)
    return [open_portably(stamps[0].path if stamps else place, name, options)]
