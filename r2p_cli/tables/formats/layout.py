"""Find the delimiter and the header from the first rows of a file or a sheet."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from typing import BinaryIO

from r2p_cli.errors import InputError
from r2p_cli.tables.formats.delimited_rows import Record, read_line, read_records

SAMPLE_ROWS = 200
_SAMPLE_BYTES = 2**20
_MOST_TITLE_ROWS = 50
# Rarer in cell text first: that order breaks a tie.
_DELIMITERS = "\t;|,"
_NUMBER = re.compile(r"\s*[-+]?[.,]?\d[\d.,]*(?:[eE][-+]?\d+)?\s*")


def sample_records(
    file: BinaryIO, name: str, delimiter: str | None, header_row: int | None
) -> tuple[str, list[Record]]:
    """The delimiter and the first records, starting at `header_row` if that is given.

    An empty record comes before them, and ends where they start.
    """
    if file.read(3) != b"\xef\xbb\xbf":
        file.seek(0)
    start, skipped = file.tell(), 0
    if declared := re.fullmatch(rb'"?sep=([^"\r\n])"?\s*', read_line(file, name)):
        delimiter, start, skipped = delimiter or declared[1].decode(), file.tell(), 1
    file.seek(start)
    while skipped + 1 < (header_row or 0) and read_line(file, name):
        start, skipped = file.tell(), skipped + 1
    samples = {each: _sample(file, start, name, each, skipped) for each in delimiter or _DELIMITERS}
    best = max(samples, key=lambda each: _agreement(samples[each][0]))
    if not _agreement(samples[best][0]):
        best = delimiter or ","
    records, error = samples[best]
    if error:
        raise error
    return best, [Record(skipped, [], start, skipped), *records]


def _sample(
    file: BinaryIO, start: int, name: str, delimiter: str, line: int
) -> tuple[list[Record], InputError | None]:
    file.seek(start)
    records: list[Record] = []
    try:
        for record in read_records(file, name, delimiter, line):
            if record.filled:
                records.append(record)
            if len(records) >= SAMPLE_ROWS or (record.end > _SAMPLE_BYTES and len(records) > 5):
                break
    except InputError as error:
        return records, error
    return records, None


def _agreement(records: Sequence[Record]) -> int:
    """How many rows have the commonest count of cells, or 0 if this is not the delimiter."""
    widths = [len(record.cells) for record in records]
    split = [width for width in widths if width > 1]
    if not split:
        return 0
    titles = widths.index(split[0])
    if titles > _MOST_TITLE_ROWS or 2 * len(split) < len(widths) - titles:
        return 0
    return Counter(split).most_common(1)[0][1]


def usual_width(records: Sequence[Record]) -> int:
    counts = Counter(len(record.cells) for record in records)
    return max(counts, key=lambda width: (counts[width], width))


def find_header(records: Sequence[Record], name: str) -> int:
    """The index of the header among records that are not blank."""
    body = records[len(records) // 2 :]
    width = len({place for row in body for place, cell in enumerate(row.cells) if cell.strip()})
    has_numbers = any(_NUMBER.fullmatch(cell) for row in body for cell in row.cells)
    index = 0
    for record, below in itertools.pairwise(records):
        if not _is_title(record, below, width, has_numbers):
            break
        index += 1
    _refuse_data_as_header(records[index], name)
    return index


def _is_title(record: Record, below: Record, width: int, has_numbers: bool) -> bool:
    if record.cells[0].startswith("# ") and len(record.cells) != len(below.cells):
        return True
    if record.filled >= width:
        return False
    names_below = below.filled >= width and not any(
        _NUMBER.fullmatch(cell) or cell in ("NA", "null") for cell in below.cells
    )
    if has_numbers and names_below:
        return True
    labelled_rows = not record.cells[0].strip() and record.filled == width - 1
    # With no numbers to tell names from data, a half-named header gets the benefit of the doubt.
    most_filled = width // 2 if has_numbers else max(1, (width - 1) // 2)
    return record.filled <= most_filled and not labelled_rows


def _refuse_data_as_header(record: Record, name: str) -> None:
    numbers = [cell.strip() for cell in record.cells if _NUMBER.fullmatch(cell)]
    if 2 * len(numbers) <= record.filled:
        return
    # Names such as 0, 1, 2 or 2021, 2022, 2023 count upwards, which data seldom does.
    if all(re.fullmatch(r"\d{1,4}", each) for each in numbers):
        steps = [int(after) - int(before) for before, after in itertools.pairwise(numbers)]
        if len(steps) > 1 and min(steps) > 0 and steps.count(1) > len(steps) / 2:  # gaps or not
            return
    raise InputError(
        f"Line {record.line:,} of {name} looks like data, not column names. Give --header-row 0 "
        "if there is no header (the columns are then column_1, column_2, ...), or else "
        "--header-row with the header's line number."
    )


def has_row_labels(header: Record, body: Sequence[Record]) -> bool:
    """Whether each row starts with a label that the header leaves out, as R's write.table does."""
    return (
        len(body) > 1
        and all(len(row.cells) == len(header.cells) + 1 for row in body)
        and any(row.cells[-1].strip() for row in body)
        and len({row.cells[0] for row in body}) == len(body)
        and (body[0].cells[0] == "1" or not _NUMBER.fullmatch(body[0].cells[0]))
    )
