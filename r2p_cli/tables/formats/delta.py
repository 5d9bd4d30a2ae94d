"""A Delta table, in the version that was its newest when it was opened."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from hashlib import sha256
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from r2p_cli.errors import InputError
from r2p_cli.tables.faults import changed
from r2p_cli.tables.formats.columnar import ColumnarSource
from r2p_cli.tables.formats.excel import require
from r2p_cli.tables.locate import s3
from r2p_cli.tables.locate.addresses import Location
from r2p_cli.urls import first_line

if TYPE_CHECKING:
    from deltalake import DeltaTable

_ANY_TIMESTAMP: Any = ("convert-timezone", "nanosecond-downcast", "millisecond-upcast")
_ESCAPED = re.compile(r'[^!-~]|[%#?"<>`{}^|]')  # in a URL


class DeltaSource(ColumnarSource):
    may_change = False
    _suspect_unit = "us"

    def __init__(self, folder: Location, name: str) -> None:
        self._version: int | None = None
        self._order: str | None = None
        super().__init__(folder.resolve() if isinstance(folder, Path) else folder, name, False)

    def _scan(self) -> pl.LazyFrame:
        from deltalake import DeltaTable

        if not isinstance(self._location, Path) or "%" in str(self._location):
            self._refuse_escapes()  # they lead to another folder, or to none
        table = DeltaTable(str(self._location), self._version, s3.for_delta(self._location))
        if "deletionVectors" in (table.protocol().reader_features or ()):
            self._refuse_escapes()  # Polars then finds no vector, and gives the deleted rows
        # Workers find their rows by position, and a new checkpoint may reorder a version's files.
        order = sha256("\n".join(table.file_uris()).encode()).hexdigest()
        if self._order not in (None, order):
            raise changed(self._name)
        self._version, self._order = table.version(), order
        store = s3.for_polars(self._location)
        frame = pl.scan_delta(str(self._location), version=self._version, **store)
        return self._with_true_years(frame, table) if self._overflowed else frame

    def _with_true_years(self, frame: pl.LazyFrame, table: "DeltaTable") -> pl.LazyFrame:
        """Polars' scan of a table takes no schema, so those columns come from one of its files."""
        times = pl.scan_parquet(
            table.file_uris(),
            glob=False,
            hive_partitioning=False,
            schema=self._overflowed,
            missing_columns="insert",
            extra_columns="ignore",
            cast_options=pl.ScanCastOptions(datetime_cast=_ANY_TIMESTAMP),
            _deletion_files=_deleted_rows(table),
            **s3.for_polars(self._location),
        )
        others = frame.drop(pl.selectors.by_name(*self._overflowed))
        both = pl.concat([others, times], how="horizontal")
        return both.select(pl.selectors.by_name(*frame.collect_schema()))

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


def _deleted_rows(table: "DeltaTable") -> Any:
    """As Polars leaves them out. It has no public names for this, so the tests watch these."""
    from polars.io.delta._dataset import _extract_delta_deletion_vectors, _table_root

    if "deletionVectors" not in (table.protocol().reader_features or ()):
        return None
    vectors, root = pl.DataFrame(table.deletion_vectors()), _table_root(table.table_uri)
    return "delta-deletion-vector", lambda paths: _extract_delta_deletion_vectors(
        paths, vectors, root
    )
