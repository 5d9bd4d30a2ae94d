"""A Delta table, in the version that was its newest when it was opened."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from hashlib import sha256
from pathlib import Path

import polars as pl

from r2p_cli.errors import InputError
from r2p_cli.tables.faults import changed
from r2p_cli.tables.formats.columnar import ColumnarSource
from r2p_cli.tables.formats.excel import require
from r2p_cli.tables.locate.addresses import Location
from r2p_cli.urls import first_line

_ESCAPED = re.compile(r'[^!-~]|[%#?"<>`{}^|]')  # in a URL


class DeltaSource(ColumnarSource):
    may_change = False

    def __init__(self, folder: Location, name: str) -> None:
        self._version: int | None = None
        self._order: str | None = None
        super().__init__(folder.resolve() if isinstance(folder, Path) else folder, name, False)

    def _scan(self) -> pl.LazyFrame:
        from deltalake import DeltaTable

        if not isinstance(self._location, Path) or "%" in str(self._location):
            self._refuse_escapes()  # they lead to another folder, or to none
        table = DeltaTable(str(self._location), self._version)
        if "deletionVectors" in (table.protocol().reader_features or ()):
            self._refuse_escapes()  # Polars then finds no vector, and gives the deleted rows
        # Workers find their rows by position, and a new checkpoint may reorder a version's files.
        order = sha256("\n".join(table.file_uris()).encode()).hexdigest()
        if self._order not in (None, order):
            raise changed(self._name)
        self._version, self._order = table.version(), order
        return pl.scan_delta(str(self._location), version=self._version)

    def _scan_again(self) -> pl.LazyFrame:
        return self._scan()  # a version's rows need no counting again

    def _refuse_escapes(self) -> None:
        if found := _ESCAPED.search(str(self._location)):
            raise InputError(
                f"The Delta reader goes wrong on the {found[0]!r} in {self._location}. "
                "Move the table to a path without it."
            )

    @contextmanager
    def _faults(self) -> Iterator[None]:
        errors = require("deltalake", self._name, "a Delta table", "delta").exceptions
        with super()._faults():
            try:
                yield
            except errors.DeltaError as error:
                if "status code" in str(error):  # a store's answer, which is not to be quoted
                    raise
                raise InputError(
                    f"Cannot read the Delta table {self._name} ({first_line(error)}). Check that "
                    "its folder is whole, or export it as plain Parquet."
                ) from None
