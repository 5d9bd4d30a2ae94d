"""The ways in which a column writes each of its categories."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice

import polars as pl

MOST_SPELLINGS = 5_000  # of one column. A rule tells 254 categories apart, and ids must not pile up


@dataclass
class Spellings:
    """`names` has the category of each distinct cell, for the first cells that were read."""

    names: dict[str, str | None] = field(default_factory=dict)

    def add(self, cells: pl.Series, names: pl.Series) -> None:
        if len(self.names) < MOST_SPELLINGS:
            first = cells.is_first_distinct() & cells.is_not_null()
            self._keep(zip(cells.filter(first), names.filter(first), strict=True))

    def __add__(self, later: "Spellings") -> "Spellings":
        both = Spellings(dict(self.names))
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
