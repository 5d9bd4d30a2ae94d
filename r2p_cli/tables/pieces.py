"""Cut a table into pieces, one for each task. The cuts depend on the table, not on the workers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from r2p_cli.tables.formats.columnar import ColumnarSource
from r2p_cli.tables.joining import File, JoinedSource
from r2p_cli.tables.locate.stamps import Stamp
from r2p_cli.tables.source import Source

# Seconds of work, beside which the scheduler's cost is lost. A smaller table gets smaller tasks.
MOST_CELLS, FEWEST_CELLS = 48_000_000, 4_000_000
WANTED_TASKS = 16


@dataclass(frozen=True)
class Piece:
    """Consecutive rows of a table, or all of them."""

    source: Source
    stamps: Sequence[Stamp] = ()  # of its local files
    first_row: int = 0
    number: int = 0


def cut(source: JoinedSource) -> list[Piece]:
    """Small files share a piece. Of the large ones, only Parquet and Arrow can be divided."""
    cells = source.estimated_rows * len(source.schema) // WANTED_TASKS
    most_rows = min(max(cells, FEWEST_CELLS), MOST_CELLS) // len(source.schema) or 1
    pieces: list[Piece] = []
    first_row = 0
    for files in _packed(_divided(source.files, most_rows), most_rows):
        own = [stamp for file in files for stamp in file.stamps]
        pieces.append(Piece(source.only(files), own, first_row, len(pieces)))
        first_row += pieces[-1].source.estimated_rows
    return pieces


def _divided(files: Sequence[File], most_rows: int) -> Iterator[File]:
    for file in files:
        if isinstance(file.source, ColumnarSource):
            yield from (file._replace(source=run) for run in file.source.split(most_rows))
        else:
            yield file


def _packed(files: Iterator[File], most_rows: int) -> Iterator[list[File]]:
    packed: list[File] = []
    rows = 0
    for file in files:
        if rows and file.source.estimated_rows > max(most_rows - rows, 0):
            yield packed
            packed, rows = [], 0
        packed.append(file)
        rows += file.source.estimated_rows
    yield packed
