"""Values that were read, but perhaps not as they were meant."""

from collections.abc import Iterator, Mapping

import polars as pl

from r2p_cli.diagnostics.outcome_values import missing_code
from r2p_cli.findings import Finding
from r2p_cli.study import labels
from r2p_cli.study.study import Experiment, Study
from r2p_cli.tables.faults import quoted
from r2p_cli.tables.values import cells

MOSTLY_POOLED = 0.3  # a judgement: so many rows could hold a subgroup that no rule can name
ONE_ROWS_SHARE = 0.5  # of the effect's variance: the row then outweighs all others together
ROWS_TO_OUTWEIGH = 50  # among fewer, an ordinary skewed outcome often has such a row
UNLIKELY_YEAR = 2045  # few studies look so far ahead, and 45 to 68 are common years of birth
EXAMPLES = 3


def influential_row(study: Experiment) -> Iterator[Finding]:
    outcome, arms = study.coding.outcome, [study.tally.arms[key] for key in study.coding.keys]
    if not outcome.is_amount or outcome.cap or any(missing_code(study)):
        return
    variance = sum((arm.squares - arm.total**2 / arm.used) / arm.used**2 for arm in arms)
    ends = [
        (end, ((end - arm.total / arm.used) / arm.used) ** 2)
        for arm in arms
        for end in (arm.low, arm.high)
    ]
    value, own = max(ends, key=lambda end: end[1])
    # A row's part can exceed the whole only by rounding, or else the sums have lost their digits.
    if (
        0 < ONE_ROWS_SHARE * variance < own <= 1.01 * variance
        and len(study.units) >= ROWS_TO_OUTWEIGH
    ):
        is_highest = value == max(arm.high for arm in arms)
        cap = ", or limit the outcome with --cap 99.9%" if is_highest else ""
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
                "rows, count as one. Group them into a few kinds.",
            )


def similar_categories(study: Study) -> Iterator[Finding]:
    """They are not joined, since case can be the whole difference, as with the genes Aa and AA."""
    frame, roles = study.rows.frame, study.roles
    found = {c.name: frame[c.name].drop_nulls().unique() for c in study.columns if c.levels}
    # A label matches in any case, but one that is off in another way is another arm or outcome.
    own = study.tally.pooled(study.coding.keys)
    arms = [arm.label for arm in study.tally.arms.values()]
    treatment = None if roles.read_arms else roles.treatment
    parts = ((treatment, arms), (roles.outcome, own.values), (roles.status, own.statuses))
    for name, values in parts:
        if name and study.coding.kinds.get(name) == "text":
            found[name] = pl.Series(list(labels.keyed(values).values()))
    pairs = {name: look_alikes(values, values) for name, values in found.items()}
    if examples := name_look_alikes(pairs):
        yield Finding(
            "similar_categories",
            f"Values that look alike were kept apart: {examples}. If they mean the same, spell "
            "them one way and fit again.",
        )


def look_alikes(values: pl.Series, others: pl.Series) -> set[tuple[str, str]]:
    """Each of the distinct `values` that nearly spells one of the `others`, with that one."""
    # One of the others for each loose spelling, so that the pairs are no more than the values.
    others = others.sort()
    twins = cells.loosely(values).replace_strict(
        dict(zip(cells.loosely(others), others, strict=True)), default=None, return_dtype=pl.String
    )
    differ = twins != values
    return set(zip(values.filter(differ), twins.filter(differ), strict=True))


def name_look_alikes(pairs: Mapping[str, set[tuple[str, str]]]) -> str:
    parts = []
    for name, own in sorted(pairs.items()):
        shown = [f"{quoted(value)} beside {quoted(twin)}" for value, twin in sorted(own)[:EXAMPLES]]
        if shown:
            more = " and more" if len(own) > EXAMPLES else ""
            parts.append(f"{name!r} has {', '.join(shown)}{more}")
    return "; ".join(parts)
