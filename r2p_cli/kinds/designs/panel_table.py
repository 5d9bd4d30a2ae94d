"""From rows by unit and period to one row for each unit, or for each person within the units."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from msgspec import UNSET
from scipy.sparse.csgraph import connected_components

from r2p_cli.arrays import Floats, Ints, Mask
from r2p_cli.axes.kind import Specification
from r2p_cli.errors import InputError
from r2p_cli.kinds.designs.starts import read_starts
from r2p_cli.kinds.designs.timeline import Timeline, read_as, read_timeline
from r2p_cli.kinds.long_tables import MOST_CELLS, as_table, read_long, refuse_units
from r2p_cli.model.records import Panel
from r2p_cli.roles import Roles
from r2p_cli.study import labels
from r2p_cli.study.outcomes import LARGEST
from r2p_cli.study.sample_size import FEWEST_ROWS, ROWS_TO_ESTIMATE
from r2p_cli.study.units import has_label
from r2p_cli.tables.options import ColumnKinds
from r2p_cli.tables.places import CellError
from r2p_cli.tables.table import Table

TREATED, UNTREATED = "treated", "untreated"
MOST_COHORTS = 50  # each takes two fits of the estimator
LEAST_FILLED = 0.1  # of the units' periods. With fewer, the times are those of events, not of waves
_ADVICE = "Give it one row a unit, with the outcome before in --baseline."
_FOR_PEOPLE = "Keep fewer with --where, or average them to one row for each unit and period."


@dataclass(frozen=True)
class Trajectories:
    record: Panel
    values: dict[str, Floats]  # by outcome: each row's `others`, as `changes.py` reads them
    units: int


@dataclass(frozen=True, kw_only=True)
class _Layout:
    unit: Ints  # of each row
    period: Ints
    start: Ints  # of each unit. For never, the number of periods before any were left out
    end: int  # the periods from this one on are left out
    anticipation: int
    periods: int

    @property
    def is_before(self) -> Mask:
        """As (units, periods): not yet treated, nor acting on it."""
        first = np.where(self.start < self.periods, self.start - self.anticipation, self.periods)
        return np.arange(self.end) < first[:, None]

    def filled(self, rows: Mask) -> Mask:
        """The units' periods that hold any of these rows."""
        cells = np.zeros((len(self.start), self.periods), bool)
        cells[self.unit[rows], self.period[rows]] = True
        return cells[:, : self.end]

    def usable(self, rows: Mask) -> Mask:
        """Of those, the ones that have another to be compared with, and untreated units beside."""
        is_control, is_before = self.start >= self.end, self.is_before
        cells = self.filled(rows) & (is_before | ~is_control[:, None])
        controls = 1.0 * cells[is_control & (cells.sum(axis=1) > 1)]
        controls *= controls.sum(axis=0) >= ROWS_TO_ESTIMATE
        # Two periods can be compared if a chain of untreated units links them.
        chain = connected_components(controls.T @ controls, directed=False)[1]
        cells &= chain == np.bincount(chain, controls.sum(axis=0)).argmax()
        is_after = np.arange(self.end) >= self.start[:, None]
        has_both = (cells & is_before).any(axis=1) & (cells & is_after).any(axis=1)
        return cells & np.where(is_control, cells.sum(axis=1) > 1, has_both)[:, None]


def join_periods(
    table: Table, roles: Roles, kinds: ColumnKinds, said: Specification, outcomes: Sequence[str]
) -> tuple[Table, Trajectories]:
    """A unit has the covariates of its first row. A person has its own."""
    rows = read_long(table, roles, kinds, _ADVICE)
    names, treatment = rows[str(roles.unit)], rows[str(roles.treatment)]
    with table.placing():
        _refuse_blanks(names, rows[str(roles.time)])
    timeline = read_timeline(table, rows[str(roles.time)])
    if timeline.known and treatment.dtype.is_float():  # a start of 2019.10 is not 2019.1
        treatment = read_as(table, treatment.name, "text")
    unit = names.rank("dense").to_numpy().astype(int) - 1
    of_people = _are_people(rows, roles, unit, timeline)
    if of_people and roles.cluster:
        refuse_units(
            names.filter(rows.select(pl.col(roles.cluster).n_unique().over(names) > 1).to_series()),
            f"has more than one {roles.cluster!r}",
            "Errors are clustered by --unit, and --cluster can only name groups of those.",
        )
    start, label, never = _starts(treatment, names, unit, timeline, said)
    layout = _Layout(
        unit=unit,
        period=timeline.period,
        start=start,
        end=_end(start, unit, timeline, said.anticipation),
        anticipation=said.anticipation,
        periods=len(timeline),
    )
    kept = (layout.filled(np.ones(len(rows), bool)) & layout.is_before).any(axis=1)
    kept |= start >= layout.end
    is_unknown = treatment.is_null().to_numpy() & bool(label)
    is_unknown |= _is_weightless(rows, roles) & of_people
    values = {name: np.where(is_unknown, np.nan, _numbers(rows[name])) for name in outcomes}
    cells = {name: layout.usable(~np.isnan(own)) for name, own in values.items()}
    used = cells[roles.outcome].sum(axis=1) > 0
    record = Panel(
        unit=roles.unit,
        time=roles.time,
        treated=label,
        periods=layout.end,
        cohorts=_count_cohorts(layout, used, of_people),
        always_treated=int(np.sum(~kept)),
        last_start=timeline.names[layout.end] if layout.end < len(timeline) else None,
        never=never or UNSET,
        anticipation=said.anticipation or UNSET,
        with_gaps=int(np.sum(used & ~cells[roles.outcome].all(axis=1))) or UNSET,
        cross_sections=of_people or UNSET,
    )
    chosen = _people(layout, kept) if of_people else _first_rows(layout)[kept]
    read = _of_people if of_people else _of_units
    lines = {name: read(layout, values[name], cells[name], chosen) for name in outcomes}
    joined = rows[chosen].with_columns(
        pl.Series(treatment.name, np.where(start[unit[chosen]] < layout.end, TREATED, UNTREATED)),
        *(pl.Series(name, last, nan_to_null=True) for name, (_, last) in lines.items()),
    )
    long = Trajectories(record, {name: own for name, (own, _) in lines.items()}, len(start))
    return as_table(joined, _FOR_PEOPLE if of_people else _ADVICE), long


def _first_rows(layout: _Layout) -> Ints:
    order = np.lexsort((layout.period, layout.unit))
    return order[np.unique(layout.unit[order], return_index=True)[1]]


def _people(layout: _Layout, kept: Mask) -> Ints:
    is_read = kept[:, None] & (layout.is_before | (layout.start < layout.end)[:, None])
    rows = np.flatnonzero(layout.period < layout.end)
    return rows[is_read[layout.unit[rows], layout.period[rows]]]


def _of_units(layout: _Layout, values: Floats, cells: Mask, rows: Ints) -> tuple[Floats, Floats]:
    """The `others` of these rows, and an outcome for those that can be used: their last."""
    paths, unit = np.full((len(cells), layout.periods), np.nan), layout.unit[rows]
    paths[layout.unit, layout.period] = values
    paths = np.where(cells, paths[:, : layout.end], np.nan)[unit]
    last = paths[np.arange(len(unit)), -1 - cells[unit, ::-1].argmax(axis=1)]
    return np.column_stack([np.minimum(layout.start[unit], layout.end), paths]), last


def _of_people(layout: _Layout, values: Floats, cells: Mask, rows: Ints) -> tuple[Floats, Floats]:
    unit, period = layout.unit[rows], layout.period[rows]
    own = np.where(cells[unit, period], values[rows], np.nan)
    return np.column_stack([np.minimum(layout.start[unit], layout.end), unit, period, own]), own


def _numbers(cells: pl.Series) -> Floats:
    if not (cells.dtype.is_numeric() or cells.dtype == pl.Boolean):
        raise InputError(f"--design did needs numbers in {cells.name!r}. Code a yes as 1.")
    if (np.abs(values := cells.cast(pl.Float64).to_numpy()) > LARGEST).any():
        raise InputError(f"{cells.name!r} has infinite values. Correct them, or leave them empty.")
    return values


def _is_weightless(rows: pl.DataFrame, roles: Roles) -> Mask:
    """A negative weight is left for the check that refuses it."""
    if roles.weights is None:
        return np.zeros(len(rows), bool)
    return (rows[roles.weights].cast(pl.Float64).fill_null(0) == 0).to_numpy()


def _refuse_blanks(*columns: pl.Series) -> None:
    for cells in (each for each in columns if each.has_nulls()):
        row = cells.is_null().arg_max() or 0
        raise CellError(f"{cells.name!r} is empty", cells.name, row, ". Fill it in, or remove it.")


def _are_people(rows: pl.DataFrame, roles: Roles, unit: Ints, timeline: Timeline) -> bool:
    """Whether most units' periods hold several rows, and not just copies of one."""
    names, cells = rows[str(roles.unit)], (unit.max() + 1) * len(timeline)
    keys = unit * len(timeline) + timeline.period
    _, cell, counts = np.unique(keys, return_inverse=True, return_counts=True)
    if len(counts) < LEAST_FILLED * cells or cells > MOST_CELLS:
        raise InputError(
            f"Most values of {names.name!r} lack most of the {len(timeline):,} periods of "
            f"{roles.time!r}. Use coarser periods."
        )
    if np.median(counts) > 1 and rows.n_unique() > len(counts):
        return True
    refuse_units(
        names.filter(counts[cell] > 1),
        f"has several rows for one {roles.time!r}",
        "Average or sum them to one. If they are different people, use periods so coarse that "
        "most hold several.",
    )
    return False


def _starts(
    cells: pl.Series, names: pl.Series, unit: Ints, timeline: Timeline, said: Specification
) -> tuple[Ints, str | None, str | None]:
    """Each unit's first treated period, or their number for never.

    And the label of the treated rows, or else any code of its own that the column has for never.
    """
    period, count = timeline.period, len(timeline)
    start, seen = np.full(unit.max() + 1, count), labels.keyed(cells.drop_nulls().unique().sort())
    is_fixed = pl.DataFrame([names, cells]).n_unique() == len(start)
    if is_fixed and said.treated is None and (own := read_starts(cells, timeline, said.control)):
        start[unit] = own.places
        return start, None, own.never
    if len(seen) > 2 or (is_fixed and count > 2):
        raise InputError(
            f"{cells.name!r} does not say when each unit's treatment began. Give --treatment a "
            "column that is 1 in the treated periods and 0 in the others, or that holds the first "
            "treated period, and is 0 or empty for never."
        )
    keys = labels.choose_arms(cells.name, seen, said.treated, said.control)
    is_on, is_off = has_label(cells, keys[1]), has_label(cells, keys[0])
    if is_fixed:  # a group, of which the second of two periods is treated
        start[unit[is_on]] = 1
        return start, seen[keys[1]], None
    last_off = np.full(len(start), -1)
    np.minimum.at(start, unit[is_on], period[is_on])
    np.maximum.at(last_off, unit[is_off], period[is_off])
    refuse_units(
        names.filter(is_off & (period == start[unit])),
        "has treated and untreated rows in one period",
        "--treatment must say whether the unit is treated then, for all of its rows.",
    )
    refuse_units(
        names.filter(is_off & (period > start[unit])),
        "stops being treated",
        "r2p takes a treatment that stays on. Leave such units out, or keep it on from its start.",
    )
    return _within_gaps(start, last_off, count), seen[keys[1]], None


def _within_gaps(first_on: Ints, last_off: Ints, periods: int) -> Ints:
    """A unit that began while it was unseen is taken to have begun when most others did then."""
    counts = np.bincount(first_on[first_on == last_off + 1], minlength=periods)
    start = first_on.copy()
    for unit in np.flatnonzero((first_on > last_off + 1) & (last_off >= 0) & (first_on < periods)):
        start[unit] -= counts[first_on[unit] : last_off[unit] : -1].argmax()
    return start


def _end(start: Ints, unit: Ints, timeline: Timeline, anticipation: int) -> int:
    """Without enough units that stay untreated, the last to start stand in until they act."""
    until = np.zeros(len(start), int)
    np.maximum.at(until, unit, timeline.period + 1)
    late = np.sort(np.where(start < len(timeline), start - anticipation, until)[start > 0])[::-1]
    return max(int(late[FEWEST_ROWS - 1]), 1) if len(late) >= FEWEST_ROWS else len(timeline)


def _count_cohorts(layout: _Layout, used: Mask, of_people: bool) -> int:
    starts = layout.start[used & (layout.start < layout.end)]
    if not (count := len(set(starts))):
        early = f" --anticipation {layout.anticipation} may leave no period before the start."
        raise InputError(
            "No unit is seen untreated at first and then treated, while at least "
            f"{FEWEST_ROWS} others are still untreated. Check --treatment, --unit and --time."
            + early
            * bool(layout.anticipation)
        )
    if of_people and min(len(starts), used.sum() - len(starts)) < FEWEST_ROWS:
        raise InputError(
            f"The rows are people within {len(starts)} treated and {used.sum() - len(starts)} "
            f"untreated units, and it takes {FEWEST_ROWS} of each. People of one unit share its "
            "shocks, so with fewer no interval can be trusted."
        )
    if count > MOST_COHORTS:
        raise InputError(
            f"The treatment starts in {count:,} different periods, and r2p takes at most "
            f"{MOST_COHORTS}. Use coarser periods."
        )
    return count
