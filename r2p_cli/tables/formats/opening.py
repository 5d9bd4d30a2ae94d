"""Open one file or object as a source, whatever its format."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import polars as pl

from r2p_cli.errors import InputError
from r2p_cli.tables.faults import changed, reading
from r2p_cli.tables.formats import excel
from r2p_cli.tables.formats.charsets import as_utf8
from r2p_cli.tables.formats.columnar import ColumnarSource
from r2p_cli.tables.formats.delimited import DelimitedSource
from r2p_cli.tables.formats.json_lines import open_json
from r2p_cli.tables.formats.stata_spss_sas import open_package
from r2p_cli.tables.formats.totals import without_total
from r2p_cli.tables.formats.unpacking import Scratch, unpack
from r2p_cli.tables.locate import listing
from r2p_cli.tables.locate.addresses import Location, Url
from r2p_cli.tables.options import ReadOptions
from r2p_cli.tables.source import CountedSource, FrameSource, Source


def open_file(location: Location, name: str, options: ReadOptions, scratch: Scratch) -> Source:
    with reading(name):
        if isinstance(location, Url):
            if (found := listing.format_of_object(location)) != "other":
                return ColumnarSource(location, name, found == "parquet")
            location = listing.download(location, scratch)
        path, found = unpack(location, name, scratch)
        if found != "text":
            return _open_typed(path.absolute(), name, found, options)
        path, notices = as_utf8(path, name, options.encoding, scratch)
        source = open_json(path, name) or _open_delimited(path, name, options)
        source.notices.extend(notices)
        return source


def open_portably(location: Location, name: str, options: ReadOptions) -> Source:
    """A source that any process can read, and whose count of rows is exact."""
    with _opened(location, name, options) as (source, scratch):
        if isinstance(source, ColumnarSource) and not scratch.is_used:
            return source
        return _Reopened(source, location, name, options)


class _Reopened(CountedSource):
    """What was learnt of a file, without the open copy of it: each reading makes its own."""

    def __init__(self, source: Source, location: Location, name: str, options: ReadOptions) -> None:
        super().__init__(source, sum(map(len, source.chunks(source.schema.names()[:1], ()))))
        self._file = location, name, options

    def chunks(self, columns: Sequence[str], verbatim: Collection[str]) -> Iterator[pl.DataFrame]:
        rows, name = 0, self._file[1]
        with _opened(*self._file) as (source, _):
            for chunk in source.chunks(columns, verbatim) if source.schema == self.schema else ():
                rows += len(chunk)
                yield chunk
        if rows != self.estimated_rows:
            raise changed(name)


@contextmanager
def _opened(
    location: Location, name: str, options: ReadOptions
) -> Iterator[tuple[Source, Scratch]]:
    with reading(name), ExitStack() as cleanup:
        scratch = Scratch(cleanup)
        yield open_file(location, name, options, scratch), scratch


def _open_delimited(path: Path, name: str, options: ReadOptions) -> Source:
    source = DelimitedSource(path, name, options)
    return without_total(source, source.last_row(), name)


def _open_typed(path: Path, name: str, found: str, options: ReadOptions) -> Source:
    if found in ("parquet", "arrow"):
        return ColumnarSource(path, name, found == "parquet")
    if found == "arrow_stream":
        return FrameSource(_read_arrow_stream(path.read_bytes(), name).lazy(), name)
    if found == "excel":
        sheet, notices = excel.read_excel(path, name, options)
        source = FrameSource(sheet.lazy(), name, serial_dates=True)
        source.notices.extend(notices)
        return without_total(source, sheet.row(-1) if sheet.height else (), name)
    return open_package(path, name, found, options)


def _read_arrow_stream(stream: bytes, name: str) -> pl.DataFrame:
    # Polars takes a stream that was cut short for a whole one.
    if not stream.endswith(b"\xff\xff\xff\xff\0\0\0\0"):
        raise InputError(f"{name} is an Arrow stream with no end mark: truncated. Export it again.")
    return pl.read_ipc_stream(stream)
