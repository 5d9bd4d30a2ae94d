"""The row of totals that a spreadsheet or a report puts under a table."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import polars as pl

from r2p_cli.errors import Notice
from r2p_cli.tables.faults import quoted
from r2p_cli.tables.source import CountedSource, Source
from r2p_cli.tables.values import cells, numerals

_LABEL = re.compile(
    r"(?:(?:grand|sub|overall)[ -]?)?(?:totals?|sum)(?: g[eé]n[eé]ral)?|totale|totaal|summe|summa"
    r"|gesamt(?:summe|ergebnis)?|razem|итого|всего|合計|合计|総計|总计|합계",
    re.IGNORECASE,
)
_ROUNDING = 1e-3


def is_total_label(cell: object) -> bool:
    return isinstance(cell, str) and bool(_LABEL.fullmatch(cell.strip(" \t\u00a0:")))


def without_total(source: Source, last_row: Sequence[object], name: str) -> Source:
    """The source less its last row, if that is labelled as a total and the rows above agree."""
    place = next((place for place, cell in enumerate(last_row) if is_total_label(cell)), None)
    if place is None or place >= len(source.schema):
        return source
    label, (rows, tallies) = str(last_row[place]).strip(), _tally(source)
    if tallies[place].labels != 1 or rows < 3:
        return source  # a category like any other
    about = f"The last row of {name} is labelled {quoted(label)}"
    if tallies[place].others_have_no_words or any(tally.ends_in_its_sum for tally in tallies):
        return _Shortened(source, rows - 1, Notice("total_row", f"{about}, and was left out."))
    advice = "but is not the sum of the others, so it was read as data. If it is not, remove it."
    source.notices.append(Notice("total_row", f"{about} {advice}"))
    return source


@dataclass
class _Tally:
    """One column, from the top down to and including its last cell."""

    labels: int = 0
    filled: int = 0
    wordless: int = 0
    nonzero: int = 0
    total: float = 0.0
    last: float | None = None

    def add(self, chunk: pl.Series, decimal: str) -> None:
        text = cells.without_placeholders(cells.trimmed(chunk.cast(pl.String), ()))
        numbers = numerals.parse_numbers(text, decimal)
        self.labels += int(text.str.contains(f"(?i)^(?:{_LABEL.pattern})[ :]*$").sum())
        self.filled += text.count()
        self.wordless += int((numbers.is_not_null() | ~text.str.contains(r"\p{L}")).sum())
        self.nonzero += int((numbers != 0).sum())
        self.total += float(numbers.sum())
        self.last = numbers[-1]

    @property
    def others_have_no_words(self) -> bool:
        return self.wordless == self.filled - 1

    @property
    def ends_in_its_sum(self) -> bool:
        if not self.last or self.nonzero < 3:
            return False
        return abs(self.total - 2 * self.last) <= _ROUNDING * abs(self.last)


def _tally(source: Source) -> tuple[int, list[_Tally]]:
    names = source.schema.names()
    rows, tallies = 0, [_Tally() for _ in names]
    for chunk in (chunk for chunk in source.chunks(names, names) if chunk.height):
        rows += chunk.height
        for name, tally in zip(names, tallies, strict=True):
            tally.add(chunk.get_column(name).alias("cells"), "," if source.decimal == "," else ".")
    return rows, tallies


class _Shortened(CountedSource):
    def __init__(self, source: Source, rows: int, notice: Notice) -> None:
        super().__init__(source, rows)
        self._source = source
        self.notices.append(notice)

    def chunks(self, columns: Sequence[str], verbatim: Collection[str]) -> Iterator[pl.DataFrame]:
        left = self.estimated_rows
        for chunk in self._source.chunks(columns, verbatim):
            yield chunk.head(left)
            left = max(left - chunk.height, 0)
