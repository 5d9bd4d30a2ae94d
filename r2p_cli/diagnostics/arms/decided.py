"""A column from which the arm can be told. It records the treatment, or else it decided it."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from r2p_cli.arrays import Floats, Mask
from r2p_cli.diagnostics.shapes.columns import Columns, means_by, slope_z
from r2p_cli.errors import named
from r2p_cli.findings import Finding, Fix, Reading
from r2p_cli.study import labels
from r2p_cli.study.assignment.balance import DETERMINES_FROM
from r2p_cli.study.covariates import hints
from r2p_cli.study.covariates.screening import is_identifier
from r2p_cli.study.sample_size import FEWEST_CLUSTERS
from r2p_cli.study.study import Study
from r2p_cli.tables.values.integers import are_whole

FEWEST_SCORES = 5  # on each side of a cutoff. Fewer are codes for the arms' variants
NEAR_CUT = 0.1  # of the smaller arm. Two heaps of a later measurement leave a trough so wide
WIDEST_TROUGH = 1.5  # times the room that as many rows take beside it
TREND_Z = 2.5  # subjects are often numbered by arm, but then their outcomes show no trend
LEAST_CROSSINGS = 8  # expected by chance, so that none is a fluke once in 3,000
SLIPS = 0.05  # of the rows may be errors in the records, or events on the day of the treatment


def decided(columns: Columns) -> Iterator[Finding]:
    study = columns.study
    if not (arms := study.coding.treatment) or arms.panel or arms.doses:
        return
    for name, cells in columns.cells.items():
        if name in study.covariates.after or not (
            cells.dtype.is_numeric() or cells.dtype.is_temporal()
        ):
            continue
        values = cells.to_physical().cast(pl.Float64).to_numpy()
        if (row := _cutoff(columns, cells, values)) is not None:
            yield Finding(
                "determines_treatment",
                f"A cutoff on {name!r}, near {labels.label(cells[row])}, decided who was treated. "
                "The arms cannot be compared, and no flag mends that. It takes a regression "
                "discontinuity design, which r2p does not fit.",
                not columns.is_dismissed(name),
            )
            if not (columns.is_dismissed(name) or name in study.covariates.vouched):
                message = (
                    f"No treated row has a control with a like {name!r}, so no effect is given."
                )
                yield Finding("poor_overlap", message, grave=True)
            return
        if time := _outlived(columns, values):
            yield from _immortal_time(columns, name, time)
            return


def _cutoff(columns: Columns, cells: pl.Series, values: Floats) -> int | None:
    """The first row over a threshold that parts the arms, with rows close to it on both sides."""
    rows = np.flatnonzero(np.isfinite(values))
    treated = columns.treated[rows]
    smaller = min(treated.sum(), len(rows) - treated.sum())
    if (
        len(rows) < (1 - SLIPS) * len(values)
        or not smaller
        or not _may_part(values[rows], treated == 1)
    ):
        return None
    rows = rows[np.argsort(values[rows], kind="stable")]
    ranked, treated = values[rows], columns.treated[rows]
    cuts = np.flatnonzero(np.diff(ranked)) + 1
    misses = 2 * treated.cumsum()[cuts - 1] - cuts + len(rows) - treated.sum()
    misses = np.minimum(misses, len(rows) - misses)
    if not len(cuts) or misses.min() > (1 - DETERMINES_FROM) * smaller:
        return None
    cut, scores = int(cuts[best := misses.argmin()]), min(best + 1, len(cuts) - best)
    near = max(round(NEAR_CUT * smaller), FEWEST_SCORES)
    marks = ranked[np.clip(cut + near * np.array([-3, -1, 1, 3]), 0, len(rows) - 1)]
    below, middle, above = np.diff(marks)
    tick = np.median(np.diff(ranked)[cuts - 1])
    if scores < FEWEST_SCORES or middle > WIDEST_TROUGH * max(below, above) + 2 * tick:
        return None
    steps = np.diff(columns.study.units.values[rows])
    if min(np.sum(steps > 0), np.sum(steps < 0)) <= 1:  # it numbers rows that were sorted
        return None
    if cells.dtype.is_numeric() and are_whole(cells):
        place = np.searchsorted(cuts, np.arange(len(rows)), "right")
        centered = place - means_by(treated, place)[treated]
        if is_identifier(cells) or abs(slope_z(centered, columns.residual[rows], place)) < TREND_Z:
            return None
    return int(rows[cut])


def _may_part(values: Floats, treated: Mask) -> bool:
    """Spares the sort: under a cutoff, one arm's mean lies beyond most of the other's rows."""
    beyond = np.mean(values[~treated] < values[treated].mean())
    return bool(abs(beyond - 0.5) > 0.4)


def _outlived(columns: Columns, starts: Floats) -> str | None:
    """The time that the treated always outlive this number of theirs by, which controls lack."""
    study, treated = columns.study, columns.treated == 1
    has = starts > 0
    if has[~treated].mean() > SLIPS or has[treated].mean() < 0.5:
        return None
    outcome, times = study.coding.outcome, {}
    if outcome.survival or (outcome.is_amount and hints.is_time(outcome.column)):
        times[outcome.column] = study.units.values
    elif outcome.binary:
        times = {n: own for n, own in columns.amounts.items() if hints.is_time(n)}
    own = starts[rows := has & treated]
    for name, time in times.items():
        expected = np.searchsorted(np.sort(time), own).sum() / len(time)
        is_below = (
            np.sum(own > time[rows]) <= SLIPS * expected and np.mean(own == time[rows]) <= SLIPS
        )
        if is_below and expected >= LEAST_CROSSINGS:
            return name
    return None


def _immortal_time(columns: Columns, name: str, time: str) -> Iterator[Finding]:
    study = columns.study
    is_open = name in study.covariates.names and not columns.is_dismissed(name)
    if study.design == "randomized" and not is_open:
        return
    is_grave = not columns.is_dismissed(name)
    premise = "If the arm was settled at the start, and it is only the time on the treatment"
    yield Finding(
        "determines_treatment",
        f"Only the treated have a {name!r}, and it stays below {time!r}, as the time at which the "
        "treatment began would. If so, only those who lived that long could get it, which passes "
        "for a benefit (immortal time), and no flag mends that. Compare those still at risk at a "
        "fixed early time, by whether they had been treated by then.",
        is_grave,
        (Reading(premise, Fix(exclude=(name,))),) * is_grave,
    )


def recorded(study: Study) -> list[Finding]:
    """For the other columns that were left out because the arm can be told from them."""
    if not (names := study.left_out_as("determines_treatment")):
        return []
    frame, arm = study.rows.frame, study.units.arm
    groups = [
        name
        for name in names
        if min(frame[name].filter(arm == a).n_unique() for a in (0, 1)) >= FEWEST_CLUSTERS
        and frame[name].n_unique() < len(frame) / 3
        and not study.roles.cluster
    ]
    text = f"Left out {named(names)}, from which the arm can be told."
    premise = "If that only records a treatment which was settled at the start"
    readings = [Reading(premise, Fix(exclude=tuple(names)))]
    if groups:
        text += " Rows that were assigned together are not independent."
        premise = f"If each {groups[0]!r} was assigned as a whole"
        readings.insert(0, Reading(premise, Fix(cluster=groups[0])))
    elif study.design == "randomized":
        return [
            Finding(
                "determines_treatment", f"{text} If it only restates the treatment, all is well."
            )
        ]
    else:
        text += " If that decided who was treated, the arms cannot be compared."
    return [Finding("determines_treatment", text, True, tuple(readings))]
