"""Convert a chunk of one column to a kind."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import polars as pl

from r2p_cli.errors import InputError
from r2p_cli.tables import cells, dates, numerals
from r2p_cli.tables.faults import quoted
from r2p_cli.tables.kinds import Spelling
from r2p_cli.tables.options import Kind

_DTYPES: dict[Kind, pl.DataType] = {
    "number": pl.Float64(),
    "boolean": pl.Boolean(),
    "text": pl.String(),
    "date": pl.Date(),
    "datetime": pl.Datetime("us"),
}
_EXPECTED = {"number": "a number", "boolean": "true or false", "date": "a date"}


def is_text(dtype: pl.DataType) -> bool:
    return dtype in (pl.String, pl.Categorical, pl.Enum)


def stored_kind(dtype: pl.DataType) -> Kind | None:
    """The kind that a type implies without a look at the cells."""
    if dtype.is_numeric() or dtype in (pl.Null, pl.Duration):
        return "number"
    if is_text(dtype) or dtype == pl.Time:
        return "text"
    if dtype == pl.Boolean:
        return "boolean"
    if dtype == pl.Date:
        return "date"
    return "datetime" if dtype == pl.Datetime else None


@dataclass(frozen=True)
class Conversion:
    column: str
    kind: Kind
    spelling: Spelling
    na: Sequence[str]

    def __call__(self, chunk: pl.Series, rows_before: int) -> pl.Series:
        chunk = _simplified(chunk.alias("cells"), self.na)
        if chunk.null_count() == len(chunk):
            return chunk.cast(pl.String).cast(self.dtype).alias(self.column)
        typed = self._directly(chunk)
        if typed is None:
            typed = self._through_text(_as_text(chunk), rows_before)
        return typed.alias(self.column)

    @property
    def dtype(self) -> pl.DataType:
        return pl.Int64() if self.spelling.whole else _DTYPES[self.kind]

    def _directly(self, chunk: pl.Series) -> pl.Series | None:
        """The chunk converted by a plain cast, if that is enough."""
        stored = stored_kind(chunk.dtype)
        if self.kind == "number" and stored in ("number", "boolean"):
            return chunk.cast(self.dtype)
        if self.kind == stored == "boolean" or {self.kind, stored} <= {"date", "datetime"}:
            return chunk.cast(self.dtype)
        if self.kind == "number" and chunk.dtype == pl.String:
            if self.spelling.whole:
                numbers = chunk.cast(pl.Int64, strict=False)
            else:
                numbers = numerals.plain_floats(chunk, self.spelling.decimal)
            lost = chunk.filter(numbers.is_null()).drop_nulls()
            if cells.without_placeholders(cells.trimmed(lost.unique(), self.na)).count() == 0:
                return _simplified(numbers, self.na)
        return None

    def _through_text(self, text: pl.Series, rows_before: int) -> pl.Series:
        if self.kind == "text":
            return _per_value(text, self._categories)
        text = _per_value(text, self._present)
        typed = _per_value(text, self._parse)
        impossible = text.is_not_null() & typed.is_null()
        if impossible.any():
            row = impossible.arg_true()[0]
            raise InputError(
                f"Column {quoted(self.column)} has {quoted(text[row])} in row "
                f"{rows_before + row + 1:,}, which is not {_EXPECTED.get(self.kind, 'a date')}. "
                f"Correct it or, if it means missing, give --na {quoted(text[row])}."
            )
        return _simplified(typed, self.na)

    def _present(self, text: pl.Series) -> pl.Series:
        return cells.without_placeholders(cells.trimmed(text, self.na))

    def _categories(self, text: pl.Series) -> pl.Series:
        missing = self.na if self.spelling.na_is_category else [*self.na, "NA"]
        return cells.category_names(cells.trimmed(text, missing))

    def _parse(self, text: pl.Series) -> pl.Series:
        if self.kind == "boolean":
            truth = dict.fromkeys(cells.TRUE_WORDS, True) | dict.fromkeys(cells.FALSE_WORDS, False)
            return text.str.to_lowercase().replace_strict(
                truth, default=None, return_dtype=pl.Boolean
            )
        if self.kind == "number":
            text = text.str.replace("^(?i)true$", "1").str.replace("^(?i)false$", "0")
            plain = numerals.plain_spelling(text, self.spelling.decimal)
            return plain.cast(self.dtype, strict=False)
        return dates.parse_dates(text, self.spelling.date_order).cast(self.dtype)


def _per_value(text: pl.Series, work: Callable[[pl.Series], pl.Series]) -> pl.Series:
    """Do the work once for each distinct value, unless most are distinct."""
    if text.head(2000).n_unique() > 1500:
        return work(text)
    distinct = text.unique()
    done = work(distinct)
    if done.dtype == pl.String and done.equals(distinct):
        return text
    return text.replace_strict(distinct, done, return_dtype=done.dtype)


def _simplified(chunk: pl.Series, na: Sequence[str]) -> pl.Series:
    """In the plainest type that holds it, with null for NaN and for the numbers in `na`."""
    dtype = chunk.dtype
    if is_text(dtype):
        return chunk.cast(pl.String)
    if isinstance(dtype, pl.Datetime) and dtype.time_zone:
        return chunk.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
    if dtype == pl.Duration:
        chunk = chunk.dt.total_microseconds() / 1e6
    elif dtype.is_decimal():
        # By way of text, which rounds once, as reading the same digits from a CSV does.
        chunk = chunk.cast(pl.String).cast(pl.Float64) if dtype.scale else chunk  # type: ignore[attr-defined]
    elif dtype.is_float() and chunk.is_nan().any():
        chunk = chunk.fill_nan(None)
    if na and chunk.dtype.is_numeric():
        codes = pl.Series(na, dtype=pl.String).cast(pl.Float64, strict=False).drop_nulls()
        chunk = cells.blank_where(chunk, chunk.cast(pl.Float64).is_in(codes.to_list()))
    return chunk


def _as_text(chunk: pl.Series) -> pl.Series:
    if chunk.dtype == pl.Datetime:
        return chunk.dt.to_string("%Y-%m-%d %H:%M:%S%.f")
    # Adding zero turns -0.0 into 0.0.
    return (chunk + 0.0 if chunk.dtype.is_float() else chunk).cast(pl.String)
