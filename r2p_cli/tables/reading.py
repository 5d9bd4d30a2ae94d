"""Open a file, a folder, a pattern, a stream or a frame as a Table."""

import os
import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import polars as pl

from r2p_cli.errors import InputError
from r2p_cli.tables import optional_formats
from r2p_cli.tables.delimited import DelimitedSource
from r2p_cli.tables.encoding import as_utf8
from r2p_cli.tables.faults import reading
from r2p_cli.tables.frames import as_polars
from r2p_cli.tables.joining import JoinedSource
from r2p_cli.tables.json_lines import open_json
from r2p_cli.tables.locating import Located, locate
from r2p_cli.tables.options import ReadOptions
from r2p_cli.tables.packages import open_package
from r2p_cli.tables.parquet import scan_parquet
from r2p_cli.tables.patterns import partition_keys
from r2p_cli.tables.source import FrameSource, Source
from r2p_cli.tables.table import Table
from r2p_cli.tables.totals import without_total
from r2p_cli.tables.unpacking import Scratch, unpack

_DEFAULTS = ReadOptions()


def open_table(source: str | Path, options: ReadOptions = _DEFAULTS) -> Table:
    """Open `source`, where "-" is standard input. Close the table to remove temporary files."""
    name = "standard input" if str(source) == "-" else str(source)
    with reading(name), ExitStack() as cleanup:
        scratch = Scratch(cleanup)
        found = Located([_save_standard_input(scratch)]) if str(source) == "-" else locate(source)
        paths = [_rereadable(path, scratch) for path in found.files]
        check_unchanged = _watch(paths, name)
        if len(paths) == 1 and not partition_keys(paths[0], Path(source)):
            opened = _open_file(paths[0], name, options, scratch)
        else:
            opened = _open_files(paths, Path(source), options, scratch)
        return Table(name, opened, options, cleanup.pop_all(), check_unchanged, found)


def table_from_frame(frame: Any, options: ReadOptions = _DEFAULTS) -> Table:
    """A Polars DataFrame or LazyFrame, a pandas DataFrame, or a dict of arrays."""
    name = "the data frame"
    with reading(name):
        # A query is run once: its rows might come in another order on a second run.
        return Table(name, FrameSource(as_polars(frame, name).collect().lazy(), name), options)


def source_files(source: str | Path) -> list[Path]:
    """The regular files that `source` would read."""
    try:
        paths = [Path("/dev/stdin")] if str(source) == "-" else locate(source).files
        return [path for path in paths if path.is_file()]
    except (InputError, OSError):
        return []


def _save_standard_input(scratch: Scratch) -> Path:
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("Nothing is piped to standard input. Pipe a table in, or give a file.")
    return scratch.save(sys.stdin.buffer, "standard input")


def _rereadable(path: Path, scratch: Scratch) -> Path:
    if path.is_file() and not str(path).startswith(("/dev/fd/", "/dev/stdin", "/proc/")):
        return path
    if path.is_char_device() and str(path) != os.devnull:
        raise InputError(f"{path} is a device. Give a file or a pipe.")
    with path.open("rb") as stream:
        return scratch.save(stream, str(path))


def _watch(paths: Sequence[Path], name: str) -> Callable[[], None]:
    """Rows are matched by position across readings, so the files must stay as they are."""

    def state() -> list[tuple[int, int]]:
        return [(stat.st_size, stat.st_mtime_ns) for stat in map(os.stat, paths)]

    def check() -> None:
        if state() != opened:
            raise InputError(f"{name} changed while it was being read. Run again on a copy.")

    opened = state()
    return check


def _open_files(
    paths: Sequence[Path], source: Path, options: ReadOptions, scratch: Scratch
) -> Source:
    return JoinedSource(
        [
            (str(path), _open_file(path, str(path), options, scratch), partition_keys(path, source))
            for path in paths
        ]
    )


def _open_file(path: Path, name: str, options: ReadOptions, scratch: Scratch) -> Source:
    with reading(name):
        path, found = unpack(path, name, scratch)
        if found != "text":
            return _open_typed(path.absolute(), name, found, options)
        path, notices = as_utf8(path, name, options.encoding, scratch)
        source = open_json(path, name) or _open_delimited(path, name, options)
        source.notices.extend(notices)
        return source


def _open_delimited(path: Path, name: str, options: ReadOptions) -> Source:
    source = DelimitedSource(path, name, options)
    return without_total(source, source.last_row(), name)


def _open_typed(path: Path, name: str, found: str, options: ReadOptions) -> Source:
    if found == "parquet":
        return FrameSource(scan_parquet(path), name)
    if found == "arrow":
        return FrameSource(pl.scan_ipc(path, glob=False, hive_partitioning=False), name)
    if found == "arrow_stream":
        return FrameSource(_read_arrow_stream(path.read_bytes(), name).lazy(), name)
    if found == "excel":
        sheet = optional_formats.read_excel(path, name, options)
        source = FrameSource(sheet.lazy(), name, serial_dates=True)
        return without_total(source, sheet.row(-1) if sheet.height else (), name)
    return open_package(path, name, found, options)


def _read_arrow_stream(stream: bytes, name: str) -> pl.DataFrame:
    # Polars takes a stream that was cut short for a whole one.
    if not stream.endswith(b"\xff\xff\xff\xff\0\0\0\0"):
        raise InputError(f"{name} is an Arrow stream with no end mark: truncated. Export it again.")
    return pl.read_ipc_stream(stream)
