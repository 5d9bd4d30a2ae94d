"""Values that were read, but perhaps not as they were meant."""

import re
from collections.abc import Iterator

import numpy as np

from r2p_cli.errors import Notice
from r2p_cli.study.study import Experiment, Study

MOSTLY_POOLED = 0.3
UNLIKELY_YEAR = 2045


def missing_code(study: Experiment) -> Iterator[Notice]:
    """A value such as -999 that lies far from all others is how many programs write "missing"."""
    outcome = study.units.values
    for code in (float(outcome.min()), float(outcome.max())):
        rest = outcome[outcome != code] if re.fullmatch(r"-?9{2,}\.0", repr(code)) else outcome[:0]
        if len(rest) and np.abs(rest - code).min() > np.ptp(rest):
            yield Notice(
                "missing_code",
                f"The outcome has the value {code:.0f}, far from all others. If it means missing, "
                f"pass --na {code:.0f}: as a number, it swamps the effects.",
            )
            return


def future_dates(study: Study) -> Iterator[Notice]:
    for series in study.sample.features.frame:
        if series.dtype.is_temporal() and (series.dt.year() >= UNLIKELY_YEAR).any():
            yield Notice(
                "future_dates",
                f"{series.name!r} has dates from {UNLIKELY_YEAR} on. A two-digit year up to 68 is "
                "read as 20xx: if these are dates of birth, write them with four digits.",
            )


def pooled_categories(study: Study) -> Iterator[Notice]:
    for column in study.columns:
        if column.levels is None:
            continue
        present = study.frame[column.name].drop_nulls()
        if (pooled := 1 - present.is_in(column.levels).sum() / len(present)) > MOSTLY_POOLED:
            yield Notice(
                "pooled_categories",
                f"{column.name!r} has many rare categories. Only its {len(column.levels)} "
                f"commonest are told apart; the rest, {pooled:.0%} of the "
                "rows, count as one. Group them into a few kinds to search among them.",
            )
