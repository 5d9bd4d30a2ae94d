"""Apply saved conditions to rows. Every command places rows through here."""

from datetime import date, datetime
from typing import Any

import numpy as np
import polars as pl
from msgspec import UNSET

from r2p_cli.arrays import Ints, Mask
from r2p_cli.model.rules import Condition, Rules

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
            present &= value >= _literal(condition.low, kind)
        if condition.high is not None:
            present &= value < _literal(condition.high, kind)
    else:
        equal = [value == _literal(one, kind) for one in condition.values]
        listed = (
            value.is_in(condition.values) if kind == "text" else pl.any_horizontal(False, *equal)
        )
        present &= ~listed if condition.negate else listed
    whole = present | value.is_null() if condition.missing else present
    return series.to_frame().select(whole).to_series().to_numpy()


def _literal(value: Any, kind: str) -> pl.Expr:
    if kind == "date":
        return pl.lit(date.fromisoformat(value))
    if kind == "datetime":
        return pl.lit(datetime.fromisoformat(value))
    return pl.lit(float(value) if kind == "number" and abs(value) >= 2**63 else value)
