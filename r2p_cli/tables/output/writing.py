"""Write batches of rows to standard output or, atomically, to a file or an object."""

import gzip
import io
import json
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import IO, Any

import polars as pl

from r2p_cli.errors import InputError
from r2p_cli.files import atomic_write, check_writable, is_stream
from r2p_cli.tables.faults import POLARS_ERRORS
from r2p_cli.tables.locate import s3
from r2p_cli.tables.locate.addresses import Url, reaching
from r2p_cli.tables.names import frame_of
from r2p_cli.tables.output.sinking import sink_batches
from r2p_cli.urls import first_line, is_url

_FORMATS = {
    ".csv": "csv",
    ".tsv": "tsv",
    ".jsonl": "jsonl",
    ".ndjson": "jsonl",
    ".parquet": "parquet",
    ".arrow": "arrow",
    ".ipc": "arrow",
    ".feather": "arrow",
}
_COLUMNAR = ("parquet", "arrow")
_TEXT_ROWS = 50_000
# Control characters but the line feed, and the marks that reorder text.
_CONTROL = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def check_destination(destination: str | Path) -> None:
    """Refuse an unknown extension or an unwritable place before any work is done."""
    url = Url.parse(str(destination)) if is_url(destination) else None
    extension_of(destination)
    if str(destination) != "-" and not url:
        check_writable(destination)


def keeps_types(destination: str | Path) -> bool:
    """Whether the destination's format tells numbers from text."""
    return _format_of(destination) not in ("csv", "tsv")


def write_batches(batches: Iterable[pl.DataFrame], destination: str | Path) -> None:
    """Write batches that share one schema. "-" is CSV on standard output."""
    found = _format_of(destination)
    try:
        if str(destination) == "-":
            _write_standard_output(_text_blocks(batches, found))
            return
        if is_url(destination):
            _upload(batches, found, Url.parse(str(destination)))
            return
        with atomic_write(destination) as file:
            if found in _COLUMNAR:
                sink_batches(batches, partial(_sink, found, file))
            elif str(destination).lower().endswith(".gz"):
                with gzip.GzipFile("", "wb", 3, file, mtime=0) as packed:
                    packed.writelines(_text_blocks(batches, found))
            else:
                file.writelines(_text_blocks(batches, found))
    except POLARS_ERRORS as error:
        raise InputError(f"Cannot write {destination}: {first_line(error)}") from error


def _format_of(destination: str | Path) -> str:
    return _FORMATS[extension_of(destination).removesuffix(".gz")]


def extension_of(destination: str | Path) -> str:
    """The one that picks the format, such as ".csv.gz"."""
    name = str(destination).lower()
    packed = ".gz" if name.endswith(".gz") else ""
    suffix = Path(name.removesuffix(packed)).suffix
    if suffix in _FORMATS and not (packed and _FORMATS[suffix] in _COLUMNAR):
        return suffix + packed
    if name == "-" or is_stream(destination):
        return ".csv"
    if name.endswith("/"):
        raise InputError(
            f"{destination} is a folder, which predict fills only with --scheduler. "
            "Give a file's name, such as effects.parquet."
        )
    raise InputError(
        f"Cannot tell a format from the name {destination}. End it in {', '.join(_FORMATS)} "
        "or .csv.gz, or give -o - for CSV on standard output."
    )


def _write_standard_output(blocks: Iterator[bytes]) -> None:
    try:
        sys.stdout.flush()
        for block in blocks:
            if sys.stdout.isatty():
                block = _CONTROL.sub(lambda found: ascii(found[0])[1:-1], block.decode()).encode()
            _write_fully(sys.stdout.buffer, block)
        sys.stdout.buffer.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"Cannot write to standard output: {error.strerror}.") from error


def _write_fully(stream: IO[bytes], block: bytes) -> None:
    # Under PYTHONUNBUFFERED the stream is raw, and may take only a part.
    rest = memoryview(block)
    while rest:
        rest = rest[stream.write(rest) :]


def _text_blocks(batches: Iterable[pl.DataFrame], found: str) -> Iterator[bytes]:
    """Polars writes to memory, so that errors of the file reach us as OSError."""
    header = True
    for batch in batches:
        for start in range(0, max(batch.height, 1), _TEXT_ROWS):
            rows, block = _as_text(batch.slice(start, _TEXT_ROWS), found), io.BytesIO()
            if found == "jsonl":
                rows.write_ndjson(block)
            else:
                rows.write_csv(block, include_header=header, separator=_separator(found))
            header = False
            yield block.getvalue()


def _separator(found: str) -> str:
    return "\t" if found == "tsv" else ","


def _as_text(batch: pl.DataFrame, found: str) -> pl.DataFrame:
    return frame_of(_writable(column, nested=found == "jsonl") for column in batch)


def _writable(column: pl.Series, nested: bool) -> pl.Series:
    """As text, if the column's type is one that a text format lacks."""
    cells = column.alias("cells")
    if cells.dtype == pl.Binary:
        cells = cells.bin.encode("hex")
    elif cells.dtype == pl.Duration:
        cells = cells.dt.to_string("iso")
    elif cells.dtype == pl.Object:
        cells = _each_as_text(cells, str)
    elif cells.dtype.is_nested() and not nested:
        cells = _each_as_text(cells, lambda cell: json.dumps(cell, ensure_ascii=False, default=str))
    return cells.alias(column.name)


def _each_as_text(cells: pl.Series, spell: Callable[[Any], str]) -> pl.Series:
    text = [None if cell is None else spell(cell) for cell in cells.to_list()]
    return pl.Series(text, dtype=pl.String)


def _sink(found: str, place: Any, rows: pl.LazyFrame, **store: Any) -> None:
    """`place` is an open file, or the address of an object."""
    packing: Any = "gzip" if str(place).lower().endswith(".gz") else "uncompressed"
    if found == "parquet":
        rows.sink_parquet(place, **store)
    elif found == "arrow":
        rows.sink_ipc(place, **store)
    elif found == "jsonl":
        rows.sink_ndjson(place, compression=packing, **store)
    else:
        rows.sink_csv(place, separator=_separator(found), compression=packing, **store)


def _upload(batches: Iterable[pl.DataFrame], found: str, url: Url) -> None:
    """A store shows an object only once its upload is complete."""

    def sink(rows: pl.LazyFrame) -> None:
        with reaching(url, "write"):
            _sink(found, str(url), rows, **s3.for_polars(url))

    sink_batches(batches if found in _COLUMNAR else (_as_text(b, found) for b in batches), sink)
