"""Values that were read, but perhaps not as they were meant."""

import re
from collections.abc import Iterator

import numpy as np

from r2p_cli.diagnostics.findings import Finding
from r2p_cli.study.study import Experiment, Study

MOSTLY_POOLED = 0.3
ONE_ROWS_SHARE = 0.5  # of the effect's variance
UNLIKELY_YEAR = 2045


def missing_code(study: Experiment) -> Iterator[Finding]:
    """A value such as -999 that lies far from all others is how many programs write "missing"."""
    outcome, tally = study.units.values, study.tally.pooled(study.coding.keys)
    for code in () if study.coding.outcome.binary else (tally.low, tally.high):
        rest = outcome[outcome != code] if re.fullmatch(r"-?9{2,}\.0", repr(code)) else outcome[:0]
        if len(rest) and np.abs(rest - code).min() > np.ptp(rest):
            yield Finding(
                "missing_code",
                f"The outcome has the value {code:.0f}, far from all others. If it means missing, "
                f"pass --na {code:.0f}: as a number, it swamps the effects.",
                grave=True,
            )
            return


def influential_row(study: Experiment) -> Iterator[Finding]:
    outcome, arms = study.coding.outcome, [study.tally.arms[key] for key in study.coding.keys]
    if outcome.binary or outcome.survival or outcome.cap or outcome.per or any(missing_code(study)):
        return
    variance = sum((arm.squares - arm.total**2 / arm.used) / arm.used**2 for arm in arms)
    ends = [
        (end, ((end - arm.total / arm.used) / arm.used) ** 2)
        for arm in arms
        for end in (arm.low, arm.high)
    ]
    value, own = max(ends, key=lambda end: end[1])
    if 0 < ONE_ROWS_SHARE * variance < own <= 1.01 * variance and len(study.units) >= 50:
        cap = ", or limit the outcome with --cap 99.9%" * (value == max(arm.high for arm in arms))
        yield Finding(
            "influential_row",
            f"One row, with {outcome.column!r} = {value:,.6g}, drives the result: it makes up "
            f"{min(own / variance, 1):.0%} of its variance. Check that value{cap}.",
        )


def future_dates(study: Study) -> Iterator[Finding]:
    for series in (study.rows.frame[column.name] for column in study.columns):
        if series.dtype.is_temporal() and (series.dt.year() >= UNLIKELY_YEAR).any():
            yield Finding(
                "future_dates",
                f"{series.name!r} has dates from {UNLIKELY_YEAR} on. A two-digit year up to 68 is "
                "read as 20xx: if these are dates of birth, write them with four digits.",
            )


def pooled_categories(study: Study) -> Iterator[Finding]:
    for column in study.columns:
        if column.levels is None:
            continue
        present = study.rows.frame[column.name].drop_nulls()
        if (pooled := 1 - present.is_in(column.levels).sum() / len(present)) > MOSTLY_POOLED:
            yield Finding(
                "pooled_categories",
                f"{column.name!r} has many rare categories. Only its {len(column.levels)} "
                f"commonest are told apart; the rest, {pooled:.0%} of the "
                "rows, count as one. Group them into a few kinds to search among them.",
            )
