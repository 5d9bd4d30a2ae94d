"""What is known of a table's columns, and how each is therefore converted. It holds no rows."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import polars as pl

from r2p_cli.errors import InputError, Notice
from r2p_cli.tables.derived import DerivedSource
from r2p_cli.tables.faults import quoted
from r2p_cli.tables.formats.codebook import ValueLabel, shared_label_notices
from r2p_cli.tables.options import ColumnKind, ReadOptions
from r2p_cli.tables.source import Source
from r2p_cli.tables.values import numerals
from r2p_cli.tables.values.cells import trimmed, with_plain_digits
from r2p_cli.tables.values.convert import Conversion, stored_kind
from r2p_cli.tables.values.detection import (
    Spelling,
    doubt_about_serials,
    infer_kind,
    infer_spelling,
)
from r2p_cli.tables.values.integers import LongIntegers, may_be_long
from r2p_cli.tables.values.native_types import is_text, simplified
from r2p_cli.tables.values.profile import Profile
from r2p_cli.tables.values.spellings import Spellings

_SMALL_INTEGERS = (pl.Int8, pl.Int16, pl.Int32, pl.Int64, pl.UInt8, pl.UInt16, pl.UInt32)


class TypedColumns:
    """Whoever reads the rows fills in `profiles` and then `integers`, before asking for kinds."""

    def __init__(self, table: str, source: Source, options: ReadOptions) -> None:
        self.table, self.options = table, options
        self._schema, self._codebooks = source.schema, source.codebooks
        self._decimal, self._serial_dates = source.decimal, source.serial_dates
        self._decimals = source.decimals if isinstance(source, DerivedSource) else {}
        self._untyped = source.untyped
        self.profiles: dict[str, Profile] = {}
        self.integers: dict[str, LongIntegers] = {}
        self.known: dict[str, Collection[str]] = {}  # the categories that a model has
        self.scales: set[str] = set()  # outcomes whose codes count, and not their labels
        self.fills: dict[str, str] = {}  # what a blank stands for
        self.notices: dict[str, dict[str, Notice]] = {}  # by column, and then by code
        self.spellings: dict[str, Spellings] = {}

    def unprofiled(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if is_text(self._dtype(name)) and name not in self.profiles]

    def unmeasured(self, wanted: Mapping[str, ColumnKind | None]) -> list[str]:
        """The columns that may hold numbers beyond 2^53, where that could matter."""
        return [
            name
            for name, kind in wanted.items()
            # Int64 is exact as it is, so only the choice of its kind needs a look at the digits.
            if (kind is None or (kind == "number" and self._dtype(name) != pl.Int64))
            and name not in self.integers
            and self._may_be_long(name)
        ]

    def exact_numbers(self, name: str, cells: pl.Series) -> pl.Series:
        if not is_text(cells.dtype):
            return simplified(cells, self.options.na)
        text = trimmed(cells.cast(pl.String), self.options.na)
        if (whole := text.cast(pl.Int128, strict=False)).count() == text.count():
            return whole
        decimal = self.options.decimal or ("," if "comma" in self.profiles[name].first else ".")
        return numerals.plain_spelling(with_plain_digits(text), decimal)

    def kind(self, name: str, is_amount: bool = False) -> ColumnKind | None:
        if self.scale(name):
            return "number"
        dtype = self._dtype(name)
        kind = stored_kind(dtype)
        if dtype == pl.String:
            kind = infer_kind(name, self.profiles[name], self._serial_dates, is_amount)
            if kind == "number" and (doubt := doubt_about_serials(name, self.profiles[name])):
                self.notices.setdefault(name, {})[doubt.code] = doubt
        return "text" if kind == "number" and self._long(name).are_codes else kind

    def scale(self, name: str) -> list[ValueLabel]:
        """Two labels are a yes and a no, and are read as those."""
        book = self._codebooks.get(name) if name in self.scales else None
        points = book.points(self.options.na) if book and is_text(self._dtype(name)) else []
        return points if len(points) > 2 else []

    def conversions(self, wanted: Mapping[str, ColumnKind | None]) -> list[Conversion]:
        return [self._conversion(name, kind or self.kind(name)) for name, kind in wanted.items()]

    def beyond_doubt(self, names: Sequence[str]) -> list[Conversion]:
        """For the text columns that are plainly numbers, booleans or dates."""
        conversions = []
        for name in names:
            # A column in doubt is only passed through, so it can stay text.
            with suppress(InputError):
                kind = infer_kind(name, self.profiles[name], serial_dates=False)
                if kind != "text" and (self._long(name).dtype or not self._long(name).are_codes):
                    conversions.append(self._conversion(name, kind))
        return conversions

    def is_stored_as_text(self, name: str) -> bool:
        """A database would keep it so. It gives a CSV file's columns types of its own choosing."""
        return is_text(self._dtype(name)) and not self._untyped and name not in self._codebooks

    def zoned(self, typed: pl.DataFrame) -> dict[str, pl.Series]:
        """Times that were written with a zone have been converted to UTC, and must say so."""
        return {
            name: cells.dt.replace_time_zone("UTC")
            if cells.dtype == pl.Datetime and "zone" in self.profiles[name].first
            else cells
            for name, cells in typed.to_dict().items()
        }

    def _dtype(self, name: str) -> pl.DataType:
        if name not in self._schema:
            raise InputError(f"{self.table} has no column {quoted(name)}.")
        return self._schema[name]

    def _may_be_long(self, name: str) -> bool:
        if name in self.profiles:
            return self.profiles[name].has_long
        return may_be_long(self._dtype(name))

    def _long(self, name: str) -> LongIntegers:
        return self.integers.get(name) or LongIntegers()

    def _conversion(self, name: str, kind: ColumnKind | None) -> Conversion:
        dtype = self._dtype(name)
        if kind is None or stored_kind(dtype) is None:
            raise InputError(
                f"Column {quoted(name)} has the type {dtype.base_type()}, which cannot be used. "
                "Convert it to numbers, text or dates, or name it in --exclude."
            )
        book, notices = self._codebooks.get(name), self.notices.setdefault(name, {})
        if book is not None and kind == "text":
            notices |= {notice.code: notice for notice in shared_label_notices(name, book)}
        spelling, known = self._spelling(name, kind), self.known.get(name, ())
        written = self.spellings.setdefault(name, Spellings())
        own = Conversion(name, kind, spelling, self.options.na, book, known, notices, written)
        return own.filled(self.fills[name]) if name in self.fills else own

    def _spelling(self, name: str, kind: ColumnKind) -> Spelling:
        dtype = self._dtype(name)
        if kind == "number" and name in self._codebooks and not dtype.is_numeric():
            return Spelling()  # the codes are read, not the labels that were profiled
        if is_text(dtype):
            decimal = self._decimals.get(name, self._decimal)
            spelling = infer_spelling(name, self.profiles[name], kind, decimal)
        else:
            is_whole = kind == "number" and dtype in (*_SMALL_INTEGERS, pl.Boolean)
            spelling = Spelling(whole=pl.Int64() if is_whole else None)
        if kind == "number":
            return replace(spelling, whole=self._long(name).dtype or spelling.whole)
        return replace(spelling, serial_dates=self._serial_dates)
