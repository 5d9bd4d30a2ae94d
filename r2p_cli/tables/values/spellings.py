"""The ways in which a column writes its categories, its gaps and its numbers."""

import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice

import polars as pl

from r2p_cli.tables.options import Written

MOST_SPELLINGS = 5_000  # of one column. A rule tells 254 categories apart, and ids must not pile up
MOST_BLANKS = 50  # r2p knows about 30 ways to write a gap

_MARK = r"\p{L}+\.?|[^0-9+\-\p{L}]"
_KEPT = {"e", "inf", "infinity"}
_STAND_FOR = {"(": "-", "\u2212": "-", "%": "e-2", "true": "1", "false": "0"}
_ISO = r"^[0-9]{4}-[0-9]{2}-[0-9]{2}(?:[ T][0-9:.]+)?$"


@dataclass
class Spellings:
    """`names` has the category of each distinct cell, for the first cells that were read."""

    names: dict[str, str | None] = field(default_factory=dict)
    blanks: set[str] = field(default_factory=set)  # the cells that were read as missing
    marks: dict[str, str] = field(default_factory=dict)  # what each stands for, in a number or time
    has_local_dates: bool = False

    def add(self, cells: pl.Series, names: pl.Series) -> None:
        if len(self.names) < MOST_SPELLINGS:
            first = cells.is_first_distinct() & cells.is_not_null()
            self._keep(zip(cells.filter(first), names.filter(first), strict=True))

    def add_blanks(self, cells: pl.Series, typed: pl.Series) -> None:
        if typed.null_count() > cells.null_count():
            self.blanks.update(
                cells.filter(typed.is_null()).drop_nulls().unique().head(MOST_BLANKS)
            )

    def add_numbers(self, cells: pl.Series, decimal: str) -> None:
        """Of cells that were read as numbers, though a plain cast would not do it."""
        for mark in cells.str.extract_all(_MARK).explode().drop_nulls().unique():
            plain = unicodedata.normalize("NFKC", mark).lower()
            plain = str(int(plain)) if plain.isdecimal() else plain
            is_kept = plain.isdecimal() or plain in ("+", "-")
            meant = "." if plain == decimal else plain if is_kept else _STAND_FOR.get(plain, "")
            if meant != mark and plain not in _KEPT:
                self.marks[mark] = meant

    def add_dates(self, cells: pl.Series) -> None:
        self.has_local_dates |= not cells.str.contains(_ISO).all()
        if not self.has_local_dates and cells.str.contains("T", literal=True).any():
            self.marks["T"] = " "

    def written(self, is_text: bool) -> Written | None:
        """None if a database would read the column as r2p did."""
        if not (is_text or self.blanks or self.marks):
            return None
        # Whole words before their parts, and a mark for thousands before the one for decimals.
        marks = sorted(self.marks.items(), key=lambda pair: (-len(pair[0]), pair[1], pair[0]))
        return Written(sorted(self.blanks), marks, self.has_local_dates)

    def __add__(self, later: "Spellings") -> "Spellings":
        has_local_dates = self.has_local_dates or later.has_local_dates
        both = Spellings(
            dict(self.names), self.blanks | later.blanks, self.marks | later.marks, has_local_dates
        )
        both._keep(later.names.items())
        return both

    def of(self, categories: Sequence[str]) -> dict[str, list[str]]:
        """For those of the categories that are not always written as they are named."""
        # Once the record is full, the cells that it missed may have had the name itself.
        is_full = len(self.names) >= MOST_SPELLINGS
        found = {name: {name} if is_full else set() for name in categories}
        for cell, name in self.names.items():
            if name in found:
                found[name].add(cell)
        return {name: sorted(cells) for name, cells in found.items() if cells - {name}}

    def _keep(self, pairs: Iterable[tuple[str, str | None]]) -> None:
        new = (pair for pair in pairs if pair[0] not in self.names)
        self.names.update(list(islice(new, MOST_SPELLINGS - len(self.names))))


def joined(first: Mapping[str, Spellings], later: Mapping[str, Spellings]) -> dict[str, Spellings]:
    """Of two parts of a table, by column."""
    return {**first, **{name: first.get(name, Spellings()) + own for name, own in later.items()}}
