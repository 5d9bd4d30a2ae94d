"""Convert a chunk of one column to a kind."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import polars as pl

from r2p_cli.errors import InputError, Notice
from r2p_cli.tables.faults import quoted
from r2p_cli.tables.formats.codebook import Codebook
from r2p_cli.tables.options import ColumnKind
from r2p_cli.tables.places import CellError
from r2p_cli.tables.values import cells, dates, integers, numerals
from r2p_cli.tables.values.detection import Spelling
from r2p_cli.tables.values.native_types import is_text, simplified
from r2p_cli.tables.values.spellings import Spellings

_DTYPES: dict[ColumnKind, pl.DataType] = {
    "number": pl.Float64(),
    "boolean": pl.Boolean(),
    "text": pl.String(),
    "date": pl.Date(),
    "datetime": pl.Datetime("us"),
}
_EXPECTED = {"number": "a number", "boolean": "true or false", "date": "a date"}


def stored_kind(dtype: pl.DataType) -> ColumnKind | None:
    """The kind that a type implies without a look at the cells."""
    if dtype.is_numeric() or dtype in (pl.Null, pl.Duration):
        return "number"
    if is_text(dtype) or dtype in (pl.Time, pl.Binary):
        return "text"
    if dtype == pl.Boolean:
        return "boolean"
    if dtype == pl.Date:
        return "date"
    return "datetime" if dtype == pl.Datetime else None


@dataclass(frozen=True)
class Conversion:
    column: str
    kind: ColumnKind
    spelling: Spelling
    na: Sequence[str]
    codebook: Codebook | None = None
    known: Collection[str] = ()  # the categories that a model has for this column
    notices: dict[str, Notice] = field(default_factory=dict)  # by code, as chunks give cause
    spellings: Spellings = field(default_factory=Spellings)  # likewise, of the categories
    fill: float | bool | str | None = None  # for a blank

    def filled(self, given: str) -> "Conversion":
        if self.kind == "text":
            return replace(self, fill=given)
        word = given.strip().lower()
        if self.kind == "boolean" and word in (*cells.TRUE_WORDS, *cells.FALSE_WORDS):
            return replace(self, fill=word in cells.TRUE_WORDS)
        number = pl.Series([word]).cast(pl.Float64, strict=False)
        if self.kind != "number" or not number.is_finite().fill_null(False).all():
            expected = _EXPECTED.get(self.kind, "a date")
            raise InputError(
                f"--fill must be {expected}, as {quoted(self.column)} is: not {given!r}."
            )
        return replace(self, fill=number[0], spelling=replace(self.spelling, whole=None))

    def __call__(self, chunk: pl.Series, rows_before: int) -> pl.Series:
        typed = self._converted(chunk, rows_before)
        return typed if self.fill is None else typed.fill_null(self.fill)

    def _converted(self, chunk: pl.Series, rows_before: int) -> pl.Series:
        is_written = (is_text(chunk.dtype) or chunk.dtype == pl.Binary) and self.codebook is None
        chunk = simplified(self._decoded(chunk.alias("cells")), self.na)
        if chunk.null_count() == len(chunk):
            return chunk.cast(pl.String).cast(self.dtype).alias(self.column)
        if chunk.dtype == pl.Float64:
            self._check_digits(chunk)
        typed: pl.Series | None
        if self.kind == "text":
            typed = _per_value(_as_text(chunk), partial(self._categories, is_written))
        elif (typed := self._directly(chunk)) is None:
            typed = self._through_text(_as_text(chunk), rows_before)
            if is_written:
                self._note_marks(chunk.filter(typed.is_not_null()))
        elif is_written and self.spelling.decimal == ",":
            self.spellings.marks[","] = "."
        if is_written:
            self.spellings.add_blanks(chunk, typed)
        return typed.alias(self.column)

    @property
    def dtype(self) -> pl.DataType:
        return self.spelling.whole or _DTYPES[self.kind]

    def _note_marks(self, text: pl.Series) -> None:
        if self.kind == "number":
            self.spellings.add_numbers(text.unique(), self.spelling.decimal)
        elif self.kind != "boolean":
            self.spellings.add_dates(text.head(2_000))

    def _decoded(self, chunk: pl.Series) -> pl.Series:
        if self.codebook is not None and self.kind == "text":
            return self.codebook.as_text(chunk, self.na, self.known)
        if self.codebook is not None and self.kind == "number":
            return self.codebook.as_numbers(chunk, self.na)
        return chunk

    def _check_digits(self, floats: pl.Series) -> None:
        """Long ids that the file holds as floats were rounded before r2p saw them."""
        top = floats.head(2_000)
        if not integers.has_long(top):
            return
        long = top.filter(top.abs().is_between(integers.EXACT_BELOW, 2.0**64)).unique()
        if len(long) and (self.kind == "text" or integers.are_crowded([int(n) for n in long])):
            self.notices["rounded_integers"] = Notice(
                "rounded_integers",
                f"Column {quoted(self.column)} is stored as floats, which keep only 15 or 16 "
                "digits of its values. If they are ids or codes, distinct ones may have merged: "
                "export them as integers or text.",
            )

    def _directly(self, chunk: pl.Series) -> pl.Series | None:
        """The chunk converted by a plain cast, if that is enough."""
        stored = stored_kind(chunk.dtype)
        if self.kind == "number" and stored in ("number", "boolean"):
            return chunk if chunk.dtype == self.dtype else chunk.cast(self.dtype)
        if self.kind == stored == "boolean" or {self.kind, stored} <= {"date", "datetime"}:
            return chunk.cast(self.dtype)
        if self.kind == "number" and chunk.dtype == pl.String:
            if self.spelling.whole:
                numbers = chunk.cast(self.dtype, strict=False)
            else:
                numbers = numerals.plain_floats(chunk, self.spelling.decimal)
            lost = chunk.filter(numbers.is_null()).drop_nulls()
            if cells.without_placeholders(cells.trimmed(lost.unique(), self.na)).count() == 0:
                return simplified(numbers, self.na)
        return None

    def _through_text(self, text: pl.Series, rows_before: int) -> pl.Series:
        text = _per_value(text, self._present)
        typed = _per_value(text, self._parse)
        impossible = text.is_not_null() & typed.is_null()
        if impossible.any():
            row = impossible.arg_true()[0]
            raise CellError(
                f"Column {quoted(self.column)} has {quoted(text[row])}",
                self.column,
                rows_before + row,
                f", which is not {_EXPECTED.get(self.kind, 'a date')}. "
                f"Correct it or, if it means missing, give --na {quoted(text[row])}.",
            )
        return simplified(typed, self.na)

    def _present(self, text: pl.Series) -> pl.Series:
        return cells.with_plain_digits(cells.without_placeholders(cells.trimmed(text, self.na)))

    def _categories(self, is_written: bool, text: pl.Series) -> pl.Series:
        """`is_written`: the table holds this very text, and not a number or a code for it."""
        missing = self.na if self.spelling.na_is_category else [*self.na, "NA"]
        names = cells.category_names(cells.trimmed(text, missing))
        if is_written:
            self.spellings.add(text, names)
        return names

    def _parse(self, text: pl.Series) -> pl.Series:
        if self.kind == "boolean":
            truth = dict.fromkeys(cells.TRUE_WORDS, True) | dict.fromkeys(cells.FALSE_WORDS, False)
            return text.str.to_lowercase().replace_strict(
                truth, default=None, return_dtype=pl.Boolean
            )
        if self.kind == "number":
            text = text.str.replace("^(?i)true$", "1").str.replace("^(?i)false$", "0")
            plain = numerals.plain_spelling(text, self.spelling.decimal)
            if self.spelling.whole:
                return integers.parse_whole(plain, self.dtype)
            # The profile takes all that the quick way does, such as the -nan that C prints.
            quick = numerals.plain_floats(text, self.spelling.decimal)
            return plain.cast(self.dtype, strict=False).fill_null(quick)
        moments = dates.parse_dates(text, self.spelling.date_order)
        if self.spelling.serial_dates and moments.null_count() > text.null_count():
            moments = moments.fill_null(self._serials(text))
        return moments.cast(self.dtype)

    def _serials(self, text: pl.Series) -> pl.Series:
        moments = dates.parse_serials(text)
        if moments.count() and "serial_dates" not in self.notices:
            row = moments.arg_min() or 0
            self.notices["serial_dates"] = Notice(
                "serial_dates",
                f"Column {quoted(self.column)} has numbers in place of dates. They were read as "
                f"Excel counts days: {text[row].removesuffix('.0')} is {moments[row]:%Y-%m-%d}. "
                "If that is wrong, write them as dates.",
            )
        return moments


def _per_value(text: pl.Series, work: Callable[[pl.Series], pl.Series]) -> pl.Series:
    """Do the work once for each distinct value, unless most are distinct."""
    if text.head(2000).n_unique() > 1500:
        return work(text)
    distinct = text.unique(maintain_order=True)
    done = work(distinct)
    if done.dtype == pl.String and done.equals(distinct):
        return text
    return text.replace_strict(distinct, done, return_dtype=done.dtype)


def _as_text(chunk: pl.Series) -> pl.Series:
    if chunk.dtype == pl.Datetime:
        return chunk.dt.to_string("%Y-%m-%d %H:%M:%S%.f")
    # Adding zero turns -0.0 into 0.0.
    return (chunk + 0.0 if chunk.dtype.is_float() else chunk).cast(pl.String)
