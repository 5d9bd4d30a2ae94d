"""What the wording of a rule must know about every row of a column, gathered batch by batch."""

import math
from typing import Any

import polars as pl

from r2p_cli.study.encoding import FEW_LEVELS
from r2p_cli.tables.values.bands import MOST_BANDS


class ColumnSummary:
    def __init__(self) -> None:
        self.has_missing: set[str] = set()
        self.has_infinite: set[str] = set()
        self._values: dict[str, set[Any] | None] = {}

    def add(self, batch: pl.DataFrame) -> None:
        for series in batch:
            if series.null_count():
                self.has_missing.add(series.name)
            if (
                series.dtype.is_float()
                and not math.isfinite(series.sum())
                and series.is_infinite().any()
            ):
                self.has_infinite.add(series.name)
            most = MOST_BANDS if series.dtype == pl.String else FEW_LEVELS
            # A glance at the head rules out most columns without hashing all of them.
            for part in (series.head(200), series):
                if (values := self._values.setdefault(series.name, set())) is not None:
                    values.update(part.drop_nulls().unique().head(most + 1).to_list())
                    self._values[series.name] = values if len(values) <= most else None

    def __add__(self, other: "ColumnSummary") -> "ColumnSummary":
        both = ColumnSummary()
        both.has_missing = self.has_missing | other.has_missing
        both.has_infinite = self.has_infinite | other.has_infinite
        for name, own in self._values.items():
            others = other._values[name]
            values = None if own is None or others is None else own | others
            both._values[name] = (
                values if values is not None and len(values) <= MOST_BANDS else None
            )
        return both

    def few_values(self, name: str, most: int = FEW_LEVELS) -> list[Any] | None:
        """All of the column's values, in order, if they are few."""
        values = self._values[name]
        return None if values is None or len(values) > most else sorted(values)
