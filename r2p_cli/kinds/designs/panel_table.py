"""From a row for each unit and period to one for each unit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from msgspec import UNSET

from r2p_cli.arrays import Floats, Ints
from r2p_cli.axes.kind import Specification
from r2p_cli.errors import InputError
from r2p_cli.kinds.designs.starts import read_starts
from r2p_cli.kinds.long_tables import as_table, read_long, refuse_units
from r2p_cli.model.records import Panel
from r2p_cli.roles import Roles
from r2p_cli.study import labels
from r2p_cli.study.outcomes import LARGEST
from r2p_cli.study.sample_size import FEWEST_ROWS
from r2p_cli.study.units import has_label
from r2p_cli.tables.options import ColumnKinds
from r2p_cli.tables.places import CellError
from r2p_cli.tables.table import Table

TREATED, UNTREATED = "treated", "untreated"
MOST_COHORTS = 50  # each takes two fits of the estimator
_ADVICE = "Give it one row a unit, with the outcome before in --baseline."


@dataclass(frozen=True)
class Trajectories:
    record: Panel
    values: dict[str, Floats]  # by outcome. A unit's line: its first treated period, its outcomes


def join_periods(
    table: Table, roles: Roles, kinds: ColumnKinds, said: Specification, outcomes: Sequence[str]
) -> tuple[Table, Trajectories]:
    """A unit has the covariates of the first period, and no outcome if any period lacks one."""
    rows = read_long(table, roles, kinds, _ADVICE)
    with table.placing():
        unit, period, periods = _places(rows, roles)
    names, treatment = rows[str(roles.unit)], rows[str(roles.treatment)]
    start, label, never = _starts(treatment, names, (unit, period), periods, said)
    kept, end, paths = start > 0, _end(start, len(periods)), {}
    for name in outcomes:
        path = np.full((len(start), len(periods)), np.nan)
        is_unknown = treatment.is_null() & bool(label)
        path[unit, period] = np.where(is_unknown, np.nan, _numbers(rows[name]))
        paths[name] = np.column_stack([np.minimum(start, end), path[:, :end]])[kept]
    order = np.lexsort((period, unit))
    units = rows[order[np.unique(unit[order], return_index=True)[1]][kept]].with_columns(
        pl.Series(treatment.name, np.where(start[kept] < end, TREATED, UNTREATED)),
        *(pl.Series(n, y[:, -1] + 0 * y.sum(axis=1), nan_to_null=True) for n, y in paths.items()),
    )
    record = Panel(
        unit=roles.unit,
        time=roles.time,
        treated=label,
        periods=end,
        cohorts=_count_cohorts(paths[roles.outcome], end),
        always_treated=int(np.sum(~kept)),
        last_start=labels.label(periods[end]) if end < len(periods) else None,
        never=never or UNSET,
    )
    return as_table(units, _ADVICE), Trajectories(record, paths)


def _numbers(cells: pl.Series) -> Floats:
    if not (cells.dtype.is_numeric() or cells.dtype == pl.Boolean):
        raise InputError(f"--design did needs numbers in {cells.name!r}. Code a yes as 1.")
    if (np.abs(values := cells.cast(pl.Float64).to_numpy()) > LARGEST).any():
        raise InputError(f"{cells.name!r} has infinite values. Correct them, or leave them empty.")
    return values


def _places(rows: pl.DataFrame, roles: Roles) -> tuple[Ints, Ints, pl.Series]:
    """Each row's unit and period as numbers, and the periods in order."""
    names, times = rows[str(roles.unit)], rows[str(roles.time)]
    for cells in (each for each in (names, times) if each.has_nulls()):
        row = cells.is_null().arg_max() or 0
        raise CellError(f"{cells.name!r} is empty", cells.name, row, ". Fill it in, or remove it.")
    if times.dtype == pl.String:
        raise InputError(
            f"--time needs numbers or dates, since the order of {times.name!r}'s "
            f"{labels.listing(times.unique(), 4)} is not certain. Number the periods."
        )
    if len(periods := times.unique().sort()) < 2:
        raise InputError(f"{times.name!r} has only one period, so there is no change to compare.")
    refuse_units(
        names.filter(pl.DataFrame([names, times]).is_duplicated()),
        f"has several rows for one {times.name!r}",
        "Average or sum them to one.",
    )
    unit, period = (each.rank("dense").to_numpy().astype(int) - 1 for each in (names, times))
    if 2 * len(rows) < (unit.max() + 1) * len(periods):
        raise InputError(
            f"Most values of {names.name!r} lack most of the {len(periods):,} periods of "
            f"{times.name!r}. r2p follows the same units through all: use coarser periods."
        )
    return unit, period, periods


def _starts(
    cells: pl.Series, names: pl.Series, places: tuple[Ints, Ints], periods: pl.Series,
    said: Specification,
) -> tuple[Ints, str | None, str | None]:  # fmt: skip
    """Each unit's first treated period, or their number for never.

    And the label of the treated rows, or else any code of its own that the column has for never.
    """
    (unit, period), count = places, len(periods)
    start, seen = np.full(unit.max() + 1, count), labels.keyed(cells.drop_nulls().unique().sort())
    is_fixed = pl.DataFrame([names, cells]).n_unique() == len(start)
    if is_fixed and said.treated is None and (own := read_starts(cells, periods, said.control)):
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
        is_on &= period == 1
    np.minimum.at(start, unit[is_on], period[is_on])
    refuse_units(
        names.filter(is_off & (period > start[unit])),
        "stops being treated",
        "r2p takes a treatment that stays on. Leave such units out, or keep it on from its start.",
    )
    return start, seen[keys[1]], None


def _end(start: Ints, periods: int) -> int:
    """Without enough units that are never treated, the last to start stand in until they do."""
    late = np.sort(start[start > 0])[::-1]
    return int(late[FEWEST_ROWS - 1]) if len(late) >= FEWEST_ROWS else periods


def _count_cohorts(paths: Floats, periods: int) -> int:
    starts = paths[~np.isnan(paths).any(axis=1), 0]
    if not (count := len(set(starts[starts < periods]))):
        raise InputError(
            "No unit is seen in every period, untreated at first and then treated, while at least "
            f"{FEWEST_ROWS} others are still untreated. Check --treatment, --unit and --time."
        )
    if count > MOST_COHORTS:
        raise InputError(
            f"The treatment starts in {count:,} different periods, and r2p takes at most "
            f"{MOST_COHORTS}. Use coarser periods."
        )
    return count
