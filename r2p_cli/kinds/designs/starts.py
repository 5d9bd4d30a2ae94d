"""A column that holds each unit's first treated period, and some code for never."""

import shlex
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from r2p_cli.arrays import Ints
from r2p_cli.errors import InputError
from r2p_cli.kinds.designs.timeline import Timeline, are_years
from r2p_cli.study import labels
from r2p_cli.study.units import has_label
from r2p_cli.tables.values.integers import are_whole

LIFETIME = 50  # years before the panel: a date so early, as 1900-01-01 is, stands for none


class Starts(NamedTuple):
    places: Ints  # of each row's start among the periods; their number for never
    never: str | None  # the code, where a reader could take it for a start


def read_starts(cells: pl.Series, timeline: Timeline, control: Any) -> Starts | None:
    """None if the column marks groups. `control` is the user's code for never."""
    (starts, periods), seen = timeline.placed(cells), labels.keyed(cells.drop_nulls().unique())
    if not _names_periods(starts, periods):
        return None
    words = labels.keyed(cells.filter(starts.is_null()).drop_nulls().unique())
    never: str | None
    if control is not None:
        never = seen[labels.find(cells.name, seen, control, "--control")]
        if never != "0" and has_label(periods, never).any():
            return None  # a group's number, beside which the others are groups' numbers too
    elif len(words) == 1:
        never = _lone_word(cells, starts, periods, *words.values())
    else:
        never = None if words else _early_code(cells, starts, periods)
    if words.keys() - {labels.key(never)}:
        return None
    is_never = has_label(cells, never) if never else np.zeros(len(cells), bool)
    # Beside another code for never, a 0 that is a period is a start.
    is_plain = never and not periods.dtype.is_temporal() and (periods == 0).any()
    is_never |= (starts.is_null() if is_plain else _is_blank(starts, periods)).to_numpy()
    places = np.where(is_never, len(periods), _first_from(starts, periods))
    is_usual = never == "0" and not is_plain
    return Starts(places, None if is_usual else never)


def _first_from(starts: pl.Series, periods: pl.Series) -> pl.Series:
    if periods.dtype.is_numeric():
        starts, periods = starts.cast(pl.Float64), periods.cast(pl.Float64)
    return periods.search_sorted(starts, "left")


def _names_periods(starts: pl.Series, periods: pl.Series) -> bool:
    """Not so for 0 and 1 alone, or 1 and 2, which mark groups. A start may lie between waves."""
    if not starts.dtype.is_numeric():
        return starts.dtype.is_temporal() and bool(starts.count())
    is_period = starts.cast(pl.Float64).is_in(periods.cast(pl.Float64).implode())
    if are_years(periods) or are_whole(starts.drop_nulls()):  # other fractions are likelier doses
        is_period |= starts.is_between(periods[0], periods[-1])
    return bool((is_period & (starts != 1) & (starts != 0)).any()) and set(starts) != {1, 2}


def _lone_word(cells: pl.Series, starts: pl.Series, periods: pl.Series, word: str) -> str:
    """It says never, unless something else does: then it may say always, or unknown."""
    dated = starts.drop_nulls()
    has_zero = not periods.dtype.is_temporal() and (dated == 0).any() and (periods != 0).all()
    if cells.has_nulls() or has_zero or (dated > periods[-1]).any():
        raise InputError(
            f"{word!r} in {cells.name!r} is no period, and other units are marked as never "
            f"treated. If it means that too, pass --control {shlex.quote(word)}. Otherwise drop "
            "those rows with --where."
        )
    return word


def _early_code(cells: pl.Series, starts: pl.Series, periods: pl.Series) -> str | None:
    """The one value before the first period, if it cannot be a start of the always treated."""
    early = starts.filter(starts < periods[0]).unique().sort()
    if not starts.dtype.is_temporal():
        early = early.filter(early != 0)
    if not len(early):
        return None
    has_controls = bool((_is_blank(starts, periods) | (starts > periods[-1])).any())
    if starts.dtype.is_temporal():
        is_code = early[0].year < periods[0].year - LIFETIME
    else:
        is_lone = (early < 0).sum() == 1
        is_code = is_lone and (periods[0] > 0 or (periods[0] == 0 and not has_controls))
    code = labels.label(cells.filter(starts == early[0])[0])
    if not (is_code or has_controls or len(early) > 1):
        raise InputError(
            f"{code} in {cells.name!r} lies before the first period, and may mean never treated "
            f"or always. If never, pass --control {code}. If always, drop those rows with --where."
        )
    return code if is_code else None


def _is_blank(starts: pl.Series, periods: pl.Series) -> pl.Series:
    """A 0 says never, unless it is a period and something else does."""
    if starts.dtype.is_temporal():
        return starts.is_null()
    if (periods == 0).any() and (starts == 0).any():
        if starts.has_nulls() or (starts > periods[-1]).any():
            return starts.is_null()
        if periods[0] != 0:
            raise InputError(
                f"A 0 in {starts.name!r} may mean period 0 or never treated. If never, pass "
                "--control 0. Or give --treatment a column that is 1 in the treated periods."
            )
    return starts.fill_null(0) == 0
