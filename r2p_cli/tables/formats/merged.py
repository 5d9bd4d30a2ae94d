"""A sheet's merged cells. They show one value in several rows, and store it in the first alone."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import polars as pl

from r2p_cli.errors import Notice
from r2p_cli.tables.faults import quoted

_NAMED_AT_MOST = 5


class MergedRange(NamedTuple):
    column: int  # counted from the first that the sheet uses
    top: int
    bottom: int


def spans_of(sheet: Any) -> list[MergedRange] | None:
    """None if the format does not tell. A cell that spans columns belongs to the first of them."""
    if (ranges := sheet.merged_cell_ranges) is None:
        return None
    left = sheet.start[1] if sheet.start else 0
    return [
        MergedRange(at - left, top, bottom) for (top, at), (bottom, _) in ranges if bottom > top
    ]


def filled_down(cells: pl.DataFrame, spans: Sequence[MergedRange], first_row: int) -> pl.DataFrame:
    """A row with no cell of its own stays empty: it only makes the row above it taller."""
    has_own = cells.select(pl.any_horizontal(pl.all().is_not_null())).to_series().to_list()
    sources: dict[int, list[int]] = {}
    for column, top, bottom in spans:
        if top >= first_row and 0 <= column < cells.width:
            if column not in sources:
                sources[column] = list(range(cells.height))
            for row in range(top - first_row, min(bottom - first_row + 1, cells.height)):
                sources[column][row] = top - first_row if has_own[row] else row
    return cells.with_columns(cells[:, at].gather(rows) for at, rows in sources.items())


def filled_notices(stored: pl.DataFrame, filled: pl.DataFrame, name: str) -> list[Notice]:
    changed = [own.name for own in filled if own.count() > stored[own.name].count()]
    message = (
        f"{name} has merged cells in {_listed(changed)}. Each row that such a cell covers was "
        "given its value. If those rows are one subject, keep one row for each, or give --cluster."
    )
    return [Notice("merged_cells", message)] if changed else []


def unseen_notices(rows: pl.DataFrame, name: str) -> list[Notice]:
    """Merging leaves a column a value at its top, and gaps in about half of it or more."""
    sparse = [own.name for own in rows if own.head(1).count() and own.count() < 0.6 * len(own)]
    message = (
        f"{name} has many blanks in {_listed(sparse)}. If those are merged cells, which r2p cannot "
        "see in this format, they were wrongly read as missing. Save the file as .xlsx."
    )
    return [Notice("merged_cells", message)] if sparse else []


def _listed(columns: Sequence[str]) -> str:
    more = f" and {len(columns) - _NAMED_AT_MOST} more" if columns[_NAMED_AT_MOST:] else ""
    return ", ".join(map(quoted, columns[:_NAMED_AT_MOST])) + more
