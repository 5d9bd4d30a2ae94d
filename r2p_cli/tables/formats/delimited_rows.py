"""Split delimited text one row at a time: slow, but forgiving, and exact about what is wrong."""

import csv
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from r2p_cli.errors import InputError
from r2p_cli.tables import limits


class Record(NamedTuple):
    line: int
    cells: list[str]
    end: int = 0  # The byte offset of the next record.
    last_line: int = 0
    terminated: bool = True

    @property
    def filled(self) -> int:
        return sum(1 for cell in self.cells if cell.strip(" \t\x1a\u00a0"))


def read_line(file: BinaryIO, name: str) -> bytes:
    line = file.readline(limits.MAX_ROW_BYTES + 1)
    if len(line) > limits.MAX_ROW_BYTES:
        raise InputError(
            f"{name} has a line longer than the limit of {limits.MAX_ROW_BYTES:,} bytes. "
            "Check that it is a table with one row on each line."
        )
    return line


def read_records(file: BinaryIO, name: str, delimiter: str, line: int) -> Iterator[Record]:
    """Records from the file's position on. `line` is the count of lines before it."""
    csv.field_size_limit(max(csv.field_size_limit(), limits.MAX_ROW_BYTES))
    while text := read_line(file, name).decode():
        lines = [text]
        if "\0" in text:
            raise InputError(
                f"{name} is damaged: line {line + 1:,} has zero bytes. Export it again."
            )
        if '"' in text:
            cells = _split_quoted(lines, file, name, delimiter, line + 1)
        else:
            cells = text.rstrip("\r\n\x1a").split(delimiter)
        yield Record(line + 1, cells, file.tell(), line + len(lines), lines[-1].endswith("\n"))
        line += len(lines)


def _split_quoted(
    lines: list[str], file: BinaryIO, name: str, delimiter: str, line: int
) -> list[str]:
    """Split the row that starts with `lines[0]`, appending any further lines that it spans."""

    def more() -> Iterator[str]:
        yield lines[0]
        while text := read_line(file, name).decode():
            lines.append(text)
            yield text

    padded = lines[0].startswith(' "') or f'{delimiter} "' in lines[0]
    try:
        return next(csv.reader(more(), delimiter=delimiter, skipinitialspace=padded, strict=True))
    except csv.Error as error:
        # Text after a closing quote is harmless as long as no later row was swallowed.
        if len(lines) == 1 and lines[0].count('"') % 2 == 0 and "\r" not in lines[0].rstrip():
            return next(
                csv.reader([lines[0].rstrip("\r\n")], delimiter=delimiter, skipinitialspace=True)
            )
        raise InputError(
            f"{name} has a quote on line {line:,} that is not closed properly, so it may be "
            'truncated. Export it again, or write each " inside a quoted cell as "".'
        ) from error
