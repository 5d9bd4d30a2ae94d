"""CSV and its kin, in blocks: Polars parses the regular ones and `records` the rest."""

import csv
import re
from collections.abc import Collection, Generator, Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np
import polars as pl

from r2p_cli.errors import InputError, Notice
from r2p_cli.tables.faults import POLARS_ERRORS
from r2p_cli.tables.formats import layout
from r2p_cli.tables.formats.codebook import Codebook
from r2p_cli.tables.formats.delimited_rows import Record, read_line, read_records
from r2p_cli.tables.names import clean_names, frame_of
from r2p_cli.tables.options import ReadOptions
from r2p_cli.tables.values import integers, numerals, versions

BLOCK_BYTES = 16 * 2**20
_SLOW_BLOCK_CELLS = 1_000_000
_TAIL_BYTES = 2**16


class DelimitedSource:
    untyped = serial_dates = True

    def __init__(self, path: Path, name: str, options: ReadOptions) -> None:
        self._path, self._name = path, name
        with path.open("rb") as file:
            self._delimiter, (top, *records) = layout.sample_records(
                file, name, options.delimiter, options.header_row
            )
        self._header, names, body = _split_header(top, records, name, options.header_row)
        self.schema = pl.Schema(dict.fromkeys(clean_names(names, name), pl.String))
        self.notices: list[Notice] = []
        self.codebooks: dict[str, Codebook] = {}
        self.variable_labels: dict[str, str] = {}
        sample = self._frame([self._fitted(record) for record in body])
        sample_bytes = max(records[-1].end - self._header.end, 1)
        self.estimated_rows = path.stat().st_size * len(body) // sample_bytes
        self.decimal = self._file_decimal(sample)
        self._floats = set() if options.decimal == "," else _plain_floats(sample)

    def chunks(self, columns: Sequence[str], verbatim: Collection[str]) -> Iterator[pl.DataFrame]:
        # Every column is parsed: Polars notices a row with too many cells only then.
        floats = self._floats - set(verbatim)
        line = self._header.last_line
        with self._path.open("rb") as file:
            file.seek(start := self._header.end)
            while block := _read_block(file, self._name):
                chunk = self._parse(block, floats)
                if chunk is not None and (long := _with_long_numbers(chunk, floats)):
                    floats -= long
                    chunk = self._parse(block, floats)
                if chunk is None and floats:
                    chunk = self._parse(block, set())
                    floats = floats if chunk is None else floats & _plain_floats(chunk)
                if chunk is None:
                    end = file.tell()
                    file.seek(start)
                    line = yield from self._parse_slowly(file, line, end)
                else:
                    line += _count(block, "\n")
                    yield _without_blank_rows(chunk)
                start = file.tell()

    def last_row(self) -> list[str]:
        """The cells of the last filled line."""
        with self._path.open("rb") as file:
            file.seek(max(self._header.end, self._path.stat().st_size - _TAIL_BYTES))
            tail = file.read().decode(errors="replace")
        line = tail.rstrip(f' \t\r\n\x1a"{self._delimiter}').rpartition("\n")[2]
        return next(csv.reader([line.replace("\r", "")], delimiter=self._delimiter), [])

    def _parse(self, block: bytes, floats: set[str]) -> pl.DataFrame | None:
        """The block's rows, or None unless each has exactly the header's count of cells."""
        has_quotes = b'"' in block
        if b"\0" in block or b"\x1a" in block[-3:] or (has_quotes and self._odd_quotes(block)):
            return None
        if re.search(rb"\n\r?\n\Z", block[-3:]):
            block = block.rstrip(b"\r\n") + b"\n"
        schema = {name: pl.Float64 if name in floats else pl.String for name in self.schema}
        try:
            chunk = pl.read_csv(block, has_header=False, separator=self._delimiter, schema=schema)
        except (*POLARS_ERRORS, OSError):
            return None
        expected = chunk.height * (chunk.width - 1)
        found = _count(block, self._delimiter)
        if has_quotes:
            inside = pl.col(pl.String).str.count_matches(self._delimiter, literal=True).sum()
            found -= sum(chunk.select(inside).row(0)) if len(floats) < chunk.width else 0
        return chunk if found == expected and chunk.height else None

    def _odd_quotes(self, block: bytes) -> bool:
        """Whether the block may end inside a quoted cell, or has a space before one."""
        padded = (f'{self._delimiter} "'.encode(), b'\n "')
        if b" " in block and (block.startswith(b' "') or any(each in block for each in padded)):
            return True
        return _count(block, '"') % 2 == 1

    def _parse_slowly(
        self, file: BinaryIO, line: int, end: int
    ) -> Generator[pl.DataFrame, None, int]:
        """Yield the rows that start before `end`, and return the count of lines read."""
        rows: list[list[str]] = []
        for record in read_records(file, self._name, self._delimiter, line):
            line = record.last_line
            if record.filled:
                rows.append(self._fitted(record))
            if len(rows) * len(self.schema) >= _SLOW_BLOCK_CELLS:
                yield self._frame(rows)
                rows = []
            if record.end >= end:
                break
        yield self._frame(rows)
        return line

    def _fitted(self, record: Record) -> list[str]:
        cells, width = record.cells, len(self.schema)
        if len(cells) == width or (len(cells) > width and not "".join(cells[width:]).strip()):
            return cells[:width]
        problem = (
            f"Line {record.line:,} of {self._name} has {len(cells):,} cells, not {width:,} "
            "as the header has."
        )
        if len(cells) > width:
            raise InputError(
                f"{problem} Put quotes around cells that hold {self._delimiter!r}, "
                "or give --delimiter or --header-row."
            )
        if not record.terminated:
            raise InputError(f"{problem} The file ends there and seems truncated: export it again.")
        if not any(notice.code == "short_rows" for notice in self.notices):
            advice = "The last cells of such lines were read as missing."
            self.notices.append(Notice("short_rows", f"{problem} {advice}"))
        return cells + [""] * (width - len(cells))

    def _frame(self, rows: list[list[str]]) -> pl.DataFrame:
        columns = zip(*rows, strict=True) if rows else [()] * len(self.schema)
        return frame_of(
            pl.Series(name, [cell or None for cell in cells], dtype=pl.String)
            for name, cells in zip(self.schema, columns, strict=True)
        )

    def _file_decimal(self, sample: pl.DataFrame) -> str | None:
        cells = pl.concat([column.alias("cells") for column in sample]).str.strip_chars()
        proven = numerals.proven_decimal(cells.drop_nulls().head(20_000))
        if self._delimiter == "," and proven in (",", "?"):
            # A quoted list such as "1,2" must not turn 1.234 elsewhere into a thousand.
            return "?" if proven == "," else None
        # Semicolons are the habit of places that write 1.234 for a thousand and more.
        return proven or ("?" if self._delimiter == ";" else None)


def _split_header(
    top: Record, records: list[Record], name: str, header_row: int | None
) -> tuple[Record, list[str], list[Record]]:
    """The record after which the data starts, the column names, and the first data records."""
    if not records:
        where = f" from line {header_row:,} (--header-row) on" if header_row else ""
        raise InputError(f"{name} is empty{where}. Check the step that wrote it.")
    if header_row == 0:
        return top, [f"column_{n + 1}" for n in range(layout.usual_width(records))], records
    index = 0 if header_row else layout.find_header(records, name)
    header, body = records[index], records[index + 1 :]
    names = list(header.cells)
    if layout.has_row_labels(header, body):
        names.insert(0, "")
    # A delimiter at the end of each line does not make a column.
    rows = [names, *(record.cells for record in body)]
    while len(names) > 1 and not any("".join(row[len(names) - 1 :]).strip() for row in rows):
        names.pop()
    return header, names, body


def _read_block(file: BinaryIO, name: str) -> bytes:
    """About BLOCK_BYTES of whole lines."""
    start = file.tell()
    file.seek(start + BLOCK_BYTES)
    size = BLOCK_BYTES + len(read_line(file, name))
    file.seek(start)
    return file.read(size)


def _count(block: bytes, character: str) -> int:
    # Several times as fast as bytes.count, and in pieces that stay in the processor's cache.
    codes, code = np.frombuffer(block, np.uint8), ord(character)
    return sum(
        int(np.count_nonzero(codes[at : at + 2**17] == code)) for at in range(0, len(codes), 2**17)
    )


def _plain_floats(text: pl.DataFrame) -> set[str]:
    """The columns of plain numbers that prove a decimal point: Polars can parse those itself."""
    return {
        column.name
        for column in text
        if column.cast(pl.Float64, strict=False).null_count() == column.null_count()
        and column.alias("cells").head(1000).str.contains(numerals.PROVES["."]).any()
        and not _may_be_names(column.alias("cells").head(1000).drop_nulls())
    }


def _may_be_names(cells: pl.Series) -> bool:
    """Their text is kept, since 5.10 may yet turn up beside 5.1."""
    distinct = cells.unique().to_list()
    minors = {len(each.partition(".")[2]) for each in distinct}
    is_uneven = len(minors) > 1 and versions.look_like_versions(distinct)
    return is_uneven or len(distinct) <= max(versions.FEW, len(cells) / 2)


def _with_long_numbers(chunk: pl.DataFrame, floats: set[str]) -> set[str]:
    """The columns whose digits may have been lost in parsing them as floats."""
    return {name for name in floats if integers.has_long(chunk.get_column(name))}


def _without_blank_rows(chunk: pl.DataFrame) -> pl.DataFrame:
    blank = pl.repeat(True, chunk.height, eager=True)
    for column in sorted(chunk, key=lambda column: column.dtype == pl.String):
        cells = column.alias("cells")
        if cells.dtype == pl.String:
            blank &= (cells.str.strip_chars(" \t\x1a\u00a0") == "").fill_null(True)
        else:
            blank &= cells.is_null()
        if not blank.any():
            return chunk
    return chunk.filter(~blank)
