"""Gather, chunk by chunk, what the cells of a text column look like."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import polars as pl

from r2p_cli.tables.options import ReadOptions
from r2p_cli.tables.places import Place
from r2p_cli.tables.values import cells, dates, integers, numerals, versions

MANY = 20  # distinct numbers: more are measurements, and not the levels of a scale
TOP_ROWS = 20_000  # that settle a large table's ids and free text, in a moment
_FRACTIONS = {"fraction", "fraction_if_comma"}
_CODE = r"^(?:0[0-9]+|[0-9]{20,})$"


class Example(NamedTuple):
    row: int
    value: str
    place: Place | None = None  # in its file, if that is not simply `row`


@dataclass
class Profile:
    """`counts` has the cells of each shape, and `first` the first cell with each trait."""

    options: ReadOptions
    counts: Counter[str] = field(default_factory=Counter)
    first: dict[str, Example] = field(default_factory=dict)
    units: dict[str, Example] = field(default_factory=dict)
    # Distinct values, kept only until there are more than MANY.
    numbers: set[str] = field(default_factory=set)
    words: set[str] = field(default_factory=set)
    dotted: set[str] | None = field(default_factory=set)  # such as 5.10. None if they are too many
    rows: int = 0  # of the table, up to the last one seen
    has_long: bool = False  # a number beyond 2^53

    def add(self, chunk: pl.Series) -> None:
        self._keep_dotted(chunk)
        if chunk.dtype == pl.Float64:
            # A source parses cells itself only where the first rows prove a decimal point.
            self._add_floats(chunk)
            if "point" not in self.first:
                self._note("point", _top(chunk))
        elif decimal := self._proven_decimal(chunk):
            floats = numerals.plain_floats(chunk, decimal)
            self._add_floats(floats)
            if floats.null_count() > chunk.null_count():
                self._add_text(cells.blank_where(chunk, floats.is_not_null()))
        elif not self._add_whole_numbers(chunk):
            self._add_text(chunk)
        self.rows += len(chunk)

    def locate(self, place: Callable[[int], Place]) -> None:
        """Give the latest chunk's examples their places, by the count of the rows before each."""
        for seen in (self.first, self.units):
            seen |= {k: x._replace(place=place(x.row - 1)) for k, x in seen.items() if not x.place}

    def __add__(self, later: "Profile") -> "Profile":
        return Profile(
            self.options,
            self.counts + later.counts,
            _earliest(self.first, later.first),
            _earliest(self.units, later.units),
            self.numbers | later.numbers if len(self.numbers) <= MANY else self.numbers,
            self.words | later.words if len(self.words) <= MANY else self.words,
            _few_dotted(self.dotted, later.dotted),
            later.rows,
            self.has_long or later.has_long,
        )

    def _keep_dotted(self, chunk: pl.Series) -> None:
        if self.dotted is None or chunk.dtype != pl.String:
            self.dotted = None
            return
        with_point = chunk.filter(chunk.str.contains(".", literal=True))
        text = cells.trimmed(with_point.unique().head(2 * versions.MOST_DOTTED), self.options.na)
        self.dotted = _few_dotted(self.dotted, set(text.filter(text.str.contains(versions.DOTTED))))

    def _proven_decimal(self, chunk: pl.Series) -> str | None:
        """The decimal mark, if an earlier chunk or the top of this one proves it."""
        for trait, mark in (("point", "."), ("comma", ",")):
            if trait in self.first:
                return mark
        top = _top(chunk).filter(~pl.col("text").is_in(list(self.options.na)))
        for trait, mark in (("point", "."), ("comma", ",")):
            self._note(trait, top.filter(pl.col("text").str.contains(numerals.PROVES[mark])))
            if trait in self.first:
                return mark
        return None

    def _add_floats(self, chunk: pl.Series) -> None:
        self._count("number", chunk.count())
        self.has_long |= integers.has_long(chunk)
        self._note_serials(chunk)
        if len(self.numbers) > MANY and "" in self.units and self.first.keys() >= _FRACTIONS:
            return
        top = _top(chunk)
        self._keep(self.numbers, top["text"])
        self._note_units(top)
        for trait in _FRACTIONS:
            self._note(trait, top)

    def _add_whole_numbers(self, chunk: pl.Series) -> bool:
        """The quick way for a chunk of plain whole numbers."""
        if self.options.na or not chunk.head(1).str.contains(r"^-?[0-9]+$").all():
            return False
        numbers = chunk.cast(pl.Int64, strict=False)
        if numbers.null_count() > chunk.null_count():
            return False
        if (chunk.str.starts_with("0") & (chunk.str.len_bytes() > 1)).any():
            return False
        self._count("number", chunk.count())
        self.has_long |= integers.has_long(numbers)
        self._note_serials(numbers)
        self._keep(self.numbers, chunk)
        if "" not in self.units:
            self._note_units(_top(chunk))
        return True

    def _add_text(self, chunk: pl.Series) -> None:
        values = (
            chunk.to_frame("text")
            .with_row_index("row")
            .group_by("text", maintain_order=True)
            .agg(pl.col("row").first(), pl.len())
        )
        text = cells.trimmed(values["text"], self.options.na)
        self._note("short_code", values.filter(cells.is_short_code(text)))
        values = values.with_columns(text=cells.with_plain_digits(cells.without_placeholders(text)))
        values = values.drop_nulls()
        words = self._add_numbers(values)
        if words.is_empty():
            return
        self._keep(self.words, words["text"])
        self._note("word", words)
        truth = words["text"].str.to_lowercase().is_in(["true", "false"])
        self._count("boolean", int(words.filter(truth)["len"].sum()))
        self._count("other", self._add_dates(words.filter(~truth)))

    def _add_numbers(self, values: pl.DataFrame) -> pl.DataFrame:
        """Record the numbers, and return the other values."""
        possible = values["text"].str.contains(r"(?i)^[^:/]*(?:[0-9]|inf)[^:/]*$")
        if not possible.any():
            return values
        spelled = [numerals.plain_spelling(values["text"], mark) for mark in ".,"]
        point, comma = (text.cast(pl.Float64, strict=False) for text in spelled)
        is_number = point.is_not_null() | comma.is_not_null()
        numbers = values.filter(is_number)
        self.has_long |= integers.has_long(point.fill_null(comma))
        self._count("number", int(numbers["len"].sum()))
        self._keep(self.numbers, numbers["text"])
        if "not_serial" not in self.first:
            self._note("not_serial", numbers.filter(dates.parse_serials(numbers["text"]).is_null()))
        self._note("code", numbers.filter(pl.col("text").str.contains(_CODE)))
        self._note("point", values.filter(is_number & comma.is_null()))
        self._note("comma", values.filter(is_number & point.is_null()))
        either = values.filter(point != comma)
        for trait, mark in (("either_point", "."), ("either_comma", ",")):
            self._note(trait, either.filter(pl.col("text").str.contains(mark, literal=True)))
        for trait, text in zip(("fraction", "fraction_if_comma"), spelled, strict=True):
            whole = text.cast(pl.Int64, strict=False).is_not_null()
            self._note(trait, values.filter(text.is_not_null() & ~whole))
        self._note_units(numbers)
        return values.filter(~is_number)

    def _add_dates(self, words: pl.DataFrame) -> int:
        """Record the dates, and return the count of the other cells."""
        text = words["text"]
        if not text.str.contains(r"\d\d").any():
            self._note("not_date", words)
            return int(words["len"].sum())
        day_first = dates.parse_dates(text, self.options.date_order or "dmy")
        month_first = day_first
        if self.options.date_order is None and text.str.contains(dates.NEEDS_ORDER).any():
            month_first = dates.parse_dates(text, "mdy")
        is_date = day_first.is_not_null() | month_first.is_not_null()
        self._count("date", int(words.filter(is_date)["len"].sum()))
        self._note("not_date", words.filter(~is_date))
        self._note("dmy", words.filter(is_date & month_first.is_null()))
        self._note("mdy", words.filter(is_date & day_first.is_null()))
        self._note("either_order", words.filter(day_first != month_first))
        self._note("time", words.filter(is_date & text.str.contains(":", literal=True)))
        self._note("zone", words.filter(is_date & dates.has_zone(text)))
        return int(words.filter(~is_date)["len"].sum())

    def _note_serials(self, numbers: pl.Series) -> None:
        if "not_serial" not in self.first:
            rows = numbers.to_frame("text").with_row_index("row")
            other = rows.filter(~dates.is_serial(pl.col("text"))).head(1)
            self._note("not_serial", other.cast({"text": pl.String}))

    def _note_units(self, numbers: pl.DataFrame) -> None:
        # Zero is the same in every unit, and is often written without one.
        numbers = numbers.filter(pl.col("text").str.contains("[1-9]"))
        marked = numbers.with_columns(unit=numerals.units(numbers["text"]).fill_null(""))
        firsts = marked.unique("unit", keep="first", maintain_order=True)
        for unit, row, text in firsts.select("unit", "row", "text").iter_rows():
            self.units.setdefault(unit, Example(self.rows + row + 1, text))

    def _count(self, shape: str, count: int) -> None:
        self.counts[shape] += count

    def _note(self, trait: str, values: pl.DataFrame) -> None:
        if trait not in self.first and values.height:
            self.first[trait] = Example(self.rows + values["row"][0] + 1, values["text"][0])

    @staticmethod
    def _keep(distinct: set[str], text: pl.Series) -> None:
        if len(distinct) <= MANY:
            distinct.update(text.drop_nulls().unique().head(MANY + 1))


def profile_if_plainly_text(top: pl.Series, options: ReadOptions) -> Profile | None:
    """For cells that are mostly distinct, and nearly all neither numbers nor dates."""
    if top.n_unique() < len(top) / 4:
        return None
    profile = Profile(options)
    profile.add(top.cast(pl.String).alias("cells"))
    return profile if profile.counts["other"] > 0.9 * profile.counts.total() else None


def _few_dotted(first: set[str] | None, later: set[str] | None) -> set[str] | None:
    if first is None or later is None:
        return None
    return both if len(both := first | later) <= versions.MOST_DOTTED else None


def _earliest(first: dict[str, Example], later: dict[str, Example]) -> dict[str, Example]:
    return first | {key: example for key, example in later.items() if key not in first}


def _top(chunk: pl.Series) -> pl.DataFrame:
    """The first filled cells, as text, with their rows."""
    filled = chunk.to_frame("text").with_row_index("row").drop_nulls()
    return filled.head(1000).cast({"text": pl.String})
