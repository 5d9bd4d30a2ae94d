"""Where a cell lies in the user's files, which --where and --join would otherwise hide."""

from typing import NamedTuple

from r2p_cli.errors import InputError


class Place(NamedTuple):
    row: int  # from 1
    table: str = ""  # unless it is the DATA

    def __str__(self) -> str:
        return f"row {self.row:,}" + f" of {self.table}" * bool(self.table)


class CellError(InputError):
    """A fault in one cell. `Table.placing` puts the cell's place in its file into the message."""

    def __init__(self, before: str, column: str, rows_before: int, after: str) -> None:
        super().__init__(before, column, rows_before, after)  # so that a worker can pickle it
        self.column, self.rows_before, self._around = column, rows_before, (before, after)

    def __str__(self) -> str:
        return self.at(Place(self.rows_before + 1))

    def at(self, place: Place) -> str:
        return f" in {place}".join(self._around)
