"""Columns of Stata, SPSS and SAS files whose codes stand for labels or for dates.

A model may know such a column by either, so both stay at hand.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import polars as pl

from r2p_cli.errors import Notice
from r2p_cli.tables.faults import quoted
from r2p_cli.tables.values import cells


class ValueLabel(NamedTuple):
    code: str
    label: str
    name: str  # the label, with the code after it if other codes share the label


@dataclass(frozen=True)
class Codebook:
    """`entries` are found by the text of a cell as the source gives it."""

    entries: dict[str, ValueLabel]

    def as_text(self, chunk: pl.Series, na: Collection[str], known: Collection[str]) -> pl.Series:
        """Each code's name, or else the spelling of it that is among the `known` categories."""
        return self._replaced(chunk, na, [_spelling(e, known) for e in self.entries.values()])

    def as_numbers(self, chunk: pl.Series, na: Collection[str]) -> pl.Series:
        """The codes, unless the labels are themselves numbers, such as doses."""
        if chunk.dtype.is_numeric():
            gaps = [key for key, entry in self.entries.items() if entry.label in na]
            return cells.blank_where(chunk, code_text(chunk).is_in(gaps)) if gaps else chunk
        entries, are_amounts = self.entries.values(), self._has_amounts()
        return self._replaced(chunk, na, [e.label if are_amounts else e.code for e in entries])

    def _has_amounts(self) -> bool:
        labels = [each.label for each in self.entries.values() if each.label != each.code]
        return pl.Series(labels, dtype=pl.String).cast(pl.Float64, strict=False).is_finite().any()

    def points(self, na: Collection[str]) -> list[ValueLabel]:
        """Those that are not missing, in the order of their codes, if all of these are numbers."""
        kept = [each for each in self.entries.values() if not set(each) & set(na)]
        codes = pl.Series([each.code for each in kept], dtype=pl.String)
        numbers = codes.cast(pl.Float64, strict=False)
        return (
            []
            if numbers.has_nulls() or self._has_amounts()
            else [kept[at] for at in numbers.arg_sort()]
        )

    def _replaced(self, chunk: pl.Series, na: Collection[str], texts: list[str]) -> pl.Series:
        kept = [
            None if any(spelling in na for spelling in entry) else text
            for entry, text in zip(self.entries.values(), texts, strict=True)
        ]
        return code_text(chunk).replace(list(self.entries), pl.Series(kept, dtype=pl.String))


def code_text(chunk: pl.Series) -> pl.Series:
    text = chunk.cast(pl.String)
    return text.str.strip_suffix(".0") if chunk.dtype.is_float() else text


def label_entries(codes: pl.Series, labels: Mapping[Any, str]) -> list[ValueLabel]:
    """An entry for each of these distinct codes. One with no label is its own label."""
    spelled = dict(zip(codes, code_text(codes), strict=True))
    every = {code: label.strip() for code, label in labels.items() if label.strip()}
    every = spelled | every
    # Counted over all labels, not only those in use, so that a name is the same in every file.
    uses = Counter(every.values())
    names = pl.Series(list(uses), dtype=pl.String)
    shared = {label for label in cells.trimmed(names, ()).drop_nulls() if uses[label] > 1}
    return [
        ValueLabel(text, label, f"{label} ({text})" if label in shared else label)
        for text, label in ((text, every[code]) for code, text in spelled.items())
    ]


def shared_label_notices(column: str, book: Codebook) -> list[Notice]:
    shared = [entry for entry in book.entries.values() if entry.name != entry.label]
    if not shared:
        return []
    return [
        Notice(
            "shared_labels",
            f"Column {quoted(column)} has several codes with the label {quoted(shared[0].label)}. "
            f"A fit keeps them apart, with names such as {quoted(shared[0].name)}. If they mean "
            "the same, recode them to one.",
        )
    ]


def merged(books: Iterable[Codebook]) -> Codebook:
    """One book for several files. A cell that they explain differently stays as it is."""
    entries: dict[str, ValueLabel] = {}
    disputed = set()
    for book in books:
        for key, entry in book.entries.items():
            if entries.setdefault(key, entry) != entry:
                disputed.add(key)
    return Codebook({key: entry for key, entry in entries.items() if key not in disputed})


def _spelling(entry: ValueLabel, known: Collection[str]) -> str:
    return next((text for text in reversed(entry) if text in known), entry.name)
