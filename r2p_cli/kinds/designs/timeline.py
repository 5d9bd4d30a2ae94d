"""A panel's periods in order, and where another column's values fall among them."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import polars as pl

from r2p_cli.arrays import Ints
from r2p_cli.errors import InputError
from r2p_cli.study import labels
from r2p_cli.study.passes.batches import map_reduce
from r2p_cli.tables.options import ColumnKind
from r2p_cli.tables.table import Table
from r2p_cli.tables.values.dates import parse_dates
from r2p_cli.tables.values.integers import are_whole
from r2p_cli.tables.values.periods import read_numbered, read_span, read_spans

_MOMENT = pl.Datetime("us")


@dataclass(frozen=True, kw_only=True)
class Timeline:
    period: Ints  # of each row
    keys: pl.Series  # numbers or dates, in order
    names: list[str]  # as the table writes them
    known: Mapping[str, Any]  # the key of each text
    months: int = 0  # that a period lasts, where its name says so
    is_monthly: bool = True

    def __len__(self) -> int:
        return len(self.keys)

    def placed(self, cells: pl.Series) -> tuple[pl.Series, pl.Series]:
        """The cells as keys, or null for a word such as "never". And the keys, of the same type."""
        keys, months = self.keys, self.months
        if keys.dtype.is_numeric():
            numbers = self._as_numbers(cells)
            if not are_years(keys) or (numbers.fill_null(0) > 0).any():
                return numbers, keys
            if not self._as_moments(cells).count():
                return numbers, keys
            keys, months = pl.select(pl.datetime(keys.cast(pl.Int32), 1, 1)).to_series(), 12
        if keys.dtype == cells.dtype and not months:
            return cells, keys
        if not keys.dtype.is_temporal():
            return cells.clear(len(cells)), keys
        moments, keys = self._as_moments(cells), keys.cast(_MOMENT)
        if months:  # a start within a period makes that the first treated one
            firsts = moments.dt.truncate(f"{months}mo")
            moments = firsts.zip_with(moments >= keys[0], moments)
        return moments.alias(cells.name), keys

    def _as_numbers(self, cells: pl.Series) -> pl.Series:
        if cells.dtype.is_numeric():
            return cells
        texts = cells.cast(pl.String)
        numbers = texts.cast(pl.Float64, strict=False)
        if not self.known:
            return numbers
        like = next(iter(self.known))  # "wave 9" is a start though the table ends before it
        found = {t: (read_numbered({like, t}) or {}).get(t) for t in texts.drop_nulls().unique()}
        named = texts.replace_strict(
            found | dict(self.known), default=None, return_dtype=pl.Float64
        )
        return named.fill_null(numbers)

    def _as_moments(self, cells: pl.Series) -> pl.Series:
        if cells.dtype.is_temporal():
            return cells.cast(_MOMENT)
        texts = cells.cast(pl.String).str.replace(r"^([12]\d{3})$", "${1}-01-01")
        spans = {text: read_span(text, self.is_monthly) for text in texts.drop_nulls().unique()}
        moments = parse_dates(texts, "ymd").alias(cells.name)
        if firsts := {text: span.first for text, span in spans.items() if span}:
            return moments.fill_null(
                texts.replace_strict(firsts, default=None, return_dtype=_MOMENT)
            )
        return moments


def read_timeline(table: Table, times: pl.Series) -> Timeline:
    keys = times = _with_months(times)
    known: dict[str, Any] = {}
    months, is_monthly = 0, True
    if times.dtype == pl.String:
        texts = times.unique().to_list()
        if found := read_spans(texts):
            known = {text: span.first for text, span in found[0].items()}
            months, is_monthly = min(span.months for span in found[0].values()), found[1]
        else:
            known = read_numbered(texts) or _codes(table, times)
        keys = times.replace_strict(known)
    if len(order := keys.unique().sort()) < 2:
        raise InputError(f"{times.name!r} has only one period, so there is no change to compare.")
    period = keys.rank("dense").to_numpy().astype(int) - 1
    first = pl.DataFrame({"period": period, "name": times}).unique("period", keep="first")
    names = [labels.label(each) for each in first.sort("period")["name"]]
    return Timeline(
        period=period, keys=order, names=names, known=known, months=months, is_monthly=is_monthly
    )


def read_as(table: Table, name: str, kind: ColumnKind) -> pl.Series:
    return pl.concat(map_reduce(table, {name: kind}, lambda batch, start: [batch[name]]))


def are_years(keys: pl.Series) -> bool:
    return are_whole(keys) and bool(keys.is_between(1000, 2999).all())


def _codes(table: Table, times: pl.Series) -> dict[str, Any]:
    """A Stata or SPSS file has an order for any labels."""
    with suppress(InputError):
        if not (codes := read_as(table, times.name, "number")).has_nulls():
            return dict(
                pl.DataFrame({"text": times, "code": codes.cast(pl.Float64)}).unique().rows()
            )
    raise InputError(
        f"The order of {times.name!r}'s {labels.listing(times.unique(), 4)} is not certain. Number "
        "the periods, or write them like 2019-10, 2019Q3 or 2019-10-31."
    )


def _with_months(times: pl.Series) -> pl.Series:
    """As text, where 2019.9 and 2019.11 are a year's months, which numbers put out of order."""
    if not times.dtype.is_float() or not times.is_between(1000, 3000).all():
        return times
    texts = times.unique().cast(pl.String)
    spans = {text: span.first for text in texts if (span := read_span(text))}
    if len(spans) < len(texts) or texts.str.contains(r"\.0").any():
        return times
    months = {(each.year, each.month) for each in spans.values()}
    is_disordered = any(month > 10 for _, month in months) and any(1 < m < 10 for _, m in months)
    for year in {year for year, month in months if month == 1}:
        # October lies beside September or November, and January beside February.
        if ((year, 9) in months and (year, 2) not in months) or (
            is_disordered and (year, 11) in months
        ):
            raise InputError(
                f"{times.name!r} is stored as numbers, so {year}.1 may be January or October. "
                f"Store it as text, or write it like {year}-10."
            )
    return times.cast(pl.String) if is_disordered else times
