"""Apply saved conditions to rows. Every command places rows through here."""

from datetime import date, datetime
from decimal import Decimal
from typing import Any

import numpy as np
import polars as pl
from msgspec import UNSET

from r2p_cli.arrays import Ints, Mask
from r2p_cli.model.rules import Condition, Rules
from r2p_cli.tables.values import float32
from r2p_cli.tables.values.integers import EXACT_BELOW

UNMATCHED = -1


def match(frame: pl.DataFrame, rules: Rules) -> Ints:
    """The index of the rule that each row satisfies."""
    index = np.full(len(frame), UNMATCHED, np.int16)
    for number, conditions in enumerate(rules):
        inside = np.ones(len(frame), bool)
        for condition in conditions:
            inside &= satisfies(frame[condition.column], condition)
        index[inside] = number
    return index


def satisfies(series: pl.Series, condition: Condition) -> Mask:
    value, kind = pl.first(), condition.kind
    present = value.is_not_null()
    if condition.values is UNSET:
        if condition.low is not None:
            present &= _at_least(condition.low, kind, series.dtype)
        if condition.high is not None:
            present &= ~_at_least(condition.high, kind, series.dtype)
    else:
        listed = _among(condition.values, kind, series.dtype)
        present &= ~listed if condition.negate else listed
    whole = present | value.is_null() if condition.missing else present
    return series.to_frame().select(whole).to_series().to_numpy()


def _at_least(bound: Any, kind: str, dtype: pl.DataType) -> pl.Expr:
    value, literal = _comparable(bound, kind, dtype)
    stray = float32.across(bound) if kind == "number" else None
    # As in SQL, which cannot tell a Float32 from the double that it widens to.
    return value >= literal if stray is None else (value >= literal) ^ (value == stray)


def _among(values: list[Any], kind: str, dtype: pl.DataType) -> pl.Expr:
    if kind == "text":
        return pl.first().is_in(values)
    if kind == "number":
        values = [spelling for one in values for spelling in float32.spellings(one)]
    pairs = (_comparable(one, kind, dtype) for one in values)
    return pl.any_horizontal(False, *(value == literal for value, literal in pairs))


def _comparable(given: Any, kind: str, dtype: pl.DataType) -> tuple[pl.Expr, pl.Expr]:
    """The column and a rule's value, in types that Polars compares without rounding."""
    value = pl.first()
    if kind == "date":
        return value, pl.lit(date.fromisoformat(given))
    if kind == "datetime":
        return value, pl.lit(datetime.fromisoformat(given))
    if kind != "number" or abs(given) < EXACT_BELOW:
        return value, pl.lit(given)
    if dtype.is_integer() and abs(given) < 2**127:
        return value.cast(pl.Int128), pl.lit(int(Decimal(repr(given))), pl.Int128)
    return value, pl.lit(float(given))
