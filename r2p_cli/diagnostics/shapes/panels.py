"""Units by periods: a panel, a rollout, repeated measurements or a crossover."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import polars as pl
from scipy.special import chdtrc, fdtrc, gammaln

from r2p_cli.arrays import Ints
from r2p_cli.diagnostics.shapes.columns import LEVEL, Columns, means_by, slope_z
from r2p_cli.findings import Finding, Fix, Reading
from r2p_cli.study import labels
from r2p_cli.study.assignment.strata import is_lottery, is_mixed
from r2p_cli.study.covariates.facts import imbalanced
from r2p_cli.tables.values.periods import have_order
from r2p_cli.tables.where import equals

FEWEST_UNITS = 6  # as for --cluster
LEAST_FILLED = 0.4  # of the units' periods: units may join late and leave early
LEAST_COLLISIONS = 10  # expected among unrelated columns, so that none is a fluke once in 20,000
NEARLY_ALL = 0.9  # leaves room for a few miscoded rows
EARLIER_GAP_Z = 2.5  # about 1% of rollouts whose starts were drawn at random
MOST_LINES = 4  # of --where; a reader can write the others from those
BY_CHANGE = "--design did compares the units' changes."


@dataclass(frozen=True)
class _Grid:
    unit_name: str
    period_name: str
    unit: Ints
    period: Ints
    rows: str = "one row"

    def __str__(self) -> str:
        return f"Each {self.unit_name!r} has {self.rows} for each {self.period_name!r}"


def panel(columns: Columns) -> Iterator[Finding]:
    for grid in _grids(columns):
        if not is_mixed(grid.unit, columns.treated).any():
            yield from _repeated(columns, grid)
        elif not is_mixed(grid.period, columns.treated).any():
            continue  # the period is the arm itself, so these are pairs
        elif _switches_once(grid, columns.treated):
            yield from _rollout(columns, grid)
        elif is_lottery(grid.unit, columns.treated, LEVEL):
            yield from _crossover(columns, grid)


def cross_sections(columns: Columns) -> Iterator[Finding]:
    """People within places, whose treatment is that of their place in their period."""
    if columns.study.roles.unit:
        return
    treated, groups = columns.treated, columns.groups
    names = [name for name, codes in groups.items() if _bears_on(codes, treated)]
    # Units by their starts look the same as periods, but only periods come in that order.
    names.sort(key=lambda name: (_is_rising(groups[name], treated), -groups[name].max()))
    glance = slice(None, None, len(treated) // 1_000 + 1)  # most pairs fail on so few rows
    for unit, period in combinations(names, 2):
        grid = _Grid(unit, period, groups[unit], groups[period], "several rows")
        if _is_decided(grid, treated, glance) and _is_rolled_out(grid, treated):
            yield from _rollout(columns, grid, f"repeated cross-sections, if {period!r} is a time")
            return


def _is_rolled_out(grid: _Grid, treated: Ints) -> bool:
    units, periods = grid.unit.max() + 1, grid.period.max() + 1
    keys = grid.unit * periods + grid.period
    _, first, counts = np.unique(keys, return_index=True, return_counts=True)
    if units < FEWEST_UNITS or len(first) <= max(units, periods) or np.median(counts) == 1:
        return False
    cells = replace(grid, unit=grid.unit[first], period=grid.period[first])
    return _is_decided(grid, treated, slice(None)) and _switches_once(cells, treated[first])


def _bears_on(group: Ints, treated: Ints) -> bool:
    """Whether it tells much of the arm, and yet not all."""
    shares = means_by(group, treated)[group]
    chi_squared = len(group) * shares.var() / treated.var()
    return bool(chdtrc(group.max(), chi_squared) <= LEVEL and is_mixed(group, treated).any())


def _is_decided(grid: _Grid, treated: Ints, rows: slice) -> bool:
    """Whether those of these rows that share a unit and a period share an arm."""
    keys = grid.unit[rows] * len(treated) + grid.period[rows]
    return len(np.unique(2 * keys + treated[rows])) == len(np.unique(keys))


def _is_rising(period: Ints, treated: Ints) -> bool:
    return bool((np.diff(means_by(period, treated)) >= -0.05).all())


def _grids(columns: Columns) -> Iterator[_Grid]:
    """Pairs of columns whose values never occur together twice, the most units first."""
    groups, rows = columns.groups, len(columns.treated)
    names, counts = list(groups), [np.bincount(codes) for codes in groups.values()]
    sizes, fullest = (np.array([measure(each) for each in counts], int) for measure in (len, max))
    room = rows / (LEAST_FILLED * columns.study.drawn.row_share)
    room = min(room, rows**2 / 2 / LEAST_COLLISIONS)
    for at in np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes >= FEWEST_UNITS)]:
        # No value may have more rows than the other column has values.
        fits = (sizes >= fullest[at]) & (fullest <= sizes[at]) & (sizes * sizes[at] <= room)
        for other in (other for other in np.flatnonzero(fits) if other != at):
            grid = _Grid(names[at], names[other], groups[names[at]], groups[names[other]])
            if all(_are_distinct(grid, sizes[other], first) for first in (1_000, rows)):
                yield grid


def _are_distinct(grid: _Grid, periods: int, rows: int) -> bool:
    keys = grid.unit[:rows] * periods + grid.period[:rows]
    return len(np.unique(keys)) == len(keys)


def _switches_once(grid: _Grid, treated: Ints) -> bool:
    """Labels such as "pre" and "post" have no order, so the periods go by their shares treated."""
    place = np.argsort(np.argsort(means_by(grid.period, treated), kind="stable"))[grid.period]
    order = np.lexsort((place, grid.unit))
    unit, arm = grid.unit[order], treated[order]
    turns_off = np.bincount(unit[1:], (unit[1:] == unit[:-1]) & (arm[1:] < arm[:-1]), unit[-1] + 1)
    mixed, rows, on = is_mixed(unit, arm), np.bincount(unit), np.bincount(unit, arm)
    in_order = mixed & (turns_off == 0)
    # The chance that coins would put these units' rows in order, in some order of the periods.
    log_chance = (gammaln(on + 1) + gammaln(rows - on + 1) - gammaln(rows + 1))[in_order].sum()
    is_own_order = _is_rising(grid.period, treated)
    log_chance += np.log(2) if is_own_order else gammaln(grid.period.max() + 2)
    return bool(in_order.sum() >= NEARLY_ALL * mixed.sum() and log_chance <= np.log(LEVEL))


def _rollout(columns: Columns, grid: _Grid, shape: str = "a panel") -> Iterator[Finding]:
    study, before = columns.study, columns.treated == 0
    unit, period, outcome = grid.unit[before], grid.period[before], study.plain_outcome[before]
    exposure = means_by(grid.unit, columns.treated)[unit]
    exposure, outcome = (each - means_by(period, each)[period] for each in (exposure, outcome))
    text = f"{grid}, and starts the treatment along the way: {shape}."
    readings = _as_panel(columns, grid)
    if abs(slope_z(exposure, outcome, unit)) > EARLIER_GAP_Z:
        differed = "The treated already differed in the outcome, which passes for an effect."
        yield Finding("panel", f"{text} {differed} {BY_CHANGE}", True, readings)
    elif not _is_handled(columns, grid):
        fix = Fix(design="randomized", cluster=grid.unit_name, adjust=(grid.period_name,))
        text += f" A trend over time passes for an effect. {BY_CHANGE}"
        yield Finding("panel", text, True, (*readings, Reading("If the starts were drawn", fix)))


def _as_panel(columns: Columns, grid: _Grid, start: str | None = None) -> tuple[Reading, ...]:
    """Only for periods that have an order."""
    study, periods = columns.study, columns.cells[grid.period_name]
    if study.roles.unit or (
        periods.dtype == pl.String and not have_order(periods.unique().to_list())
    ):
        return ()
    fix = Fix(design="did", unit=grid.unit_name, time=grid.period_name)
    if start:
        fix = replace(fix, treatment=start, exclude=(str(study.roles.treatment),))
    return (Reading("If treated and untreated units would have moved in parallel", fix),)


def _repeated(columns: Columns, grid: _Grid) -> Iterator[Finding]:
    """Each unit is in one arm throughout, though its treatment may have begun on the way."""
    study = columns.study
    if start := _start_column(columns, grid):
        yield Finding(
            "panel",
            f"{grid}, and {start!r} looks like the period in which its treatment began: a panel. "
            f"The treated arm then includes rows from before the treatment. {BY_CHANGE}",
            True,
            _as_panel(columns, grid, start),
        )
        return
    moves, is_named = _moves_with_period(columns, grid), bool(study.roles.cluster)
    is_chosen = study.design == "observational" or (
        study.design == "auto" and bool(set(imbalanced(study)) - _traits(columns, grid, is_named))
    )
    is_label = columns.cells[grid.period_name].dtype == pl.String
    fix = Fix(cluster=grid.unit_name, adjust=(grid.period_name,))
    if (
        not is_named
        and (is_label or not is_chosen)
        and (moves or is_label or _is_person(columns, grid))
    ):
        yield _stacked(columns, grid, fix)
    elif moves and not _is_handled(columns, grid):
        readings = (Reading("If all rows come from after the treatment began", fix),)
        yield Finding(
            "panel",
            f"{grid}. Rows from before the treatment began would dilute the effect, or pass for "
            "one: take them out, or pass --design did with --unit and --time. If there are none, "
            "name the unit with --cluster and the period with --adjust.",
            is_chosen,
            readings if is_chosen else (),
        )


def _stacked(columns: Columns, grid: _Grid, pooled: Fix) -> Finding:
    cells = columns.cells[grid.period_name]
    values = cells.unique().sort()
    shown = values.head(MOST_LINES) if cells.dtype == pl.String else values.tail(1)
    conditions = [equals(cells.name, value) for value in shown]
    readings = [Reading(f"If the question is about {each}", Fix(where=each)) for each in conditions]
    premise = "If it is about their mean, and all come from after the treatment began"
    return Finding(
        "stacked_rows",
        f"{grid} ({labels.listing(map(labels.label, values), MOST_LINES)}), as in a table of "
        "endpoints or visits. Their mean may answer no question, and one unit's rows are not "
        "independent. Keep one with --where.",
        True,
        (*readings, Reading(premise, pooled)),
    )


def _traits(columns: Columns, grid: _Grid, is_named: bool = False) -> set[str]:
    """The columns that are fixed for each unit. Until it is a cluster, they look unbalanced."""
    first = np.unique(grid.unit, return_index=True)[1][grid.unit]
    fixed = (n for n, cells in columns.cells.items() if cells.gather(first).equals(cells))
    return set() if is_named else set(fixed)


def _is_person(columns: Columns, grid: _Grid) -> bool:
    """Most of a visit's columns are its patient's. Most of a pupil's are not those of the class."""
    return 2 * (len(_traits(columns, grid)) - 1) > len(columns.cells) - 2


def _crossover(columns: Columns, grid: _Grid) -> Iterator[Finding]:
    fix = Fix(design="randomized", block=(grid.unit_name,))
    yield Finding(
        "crossover",
        f"{grid}, and gets both arms: a crossover. Comparing across units misses subgroups, and "
        "the sequence, which with the period tells the arm, passes for a covariate. Compare "
        "within them, with --block.",
        True,
        (Reading("If the order was drawn at random", fix),),
    )


def _is_handled(columns: Columns, grid: _Grid) -> bool:
    study = columns.study
    return bool(study.roles.cluster) and grid.period_name in study.covariates.adjust


def _start_column(columns: Columns, grid: _Grid) -> str | None:
    """Fixed for each unit: for the treated a period after the first, and for the controls none."""
    periods, treated = columns.cells[grid.period_name], columns.treated == 1
    later = periods.unique().sort()[1:]
    for name, cells in columns.open.items():
        is_alike = cells.dtype == periods.dtype or (
            cells.dtype.is_numeric() and periods.dtype.is_numeric()
        )
        if is_alike and len(later) > 1 and cells.filter(~treated).n_unique() == 1:
            own = later.cast(cells.dtype, strict=False).implode()
            is_period = cells.is_in(own).fill_null(False).to_numpy()
            codes = cells.rank("dense").fill_null(0).to_numpy()
            # A copy of the arm, coded 0 and 1, is no start among periods numbered from 0.
            is_code = cells.n_unique() == 2 and cells.dtype.is_numeric() and (cells <= 1).all()
            is_fixed = not is_mixed(grid.unit, codes).any()
            if (is_period == treated).mean() >= NEARLY_ALL and is_fixed and not is_code:
                return name
    return None


def _moves_with_period(columns: Columns, grid: _Grid) -> bool:
    """A pupil's number in class also fills a grid, but has no bearing on the outcome."""
    within = columns.residual - means_by(grid.unit, columns.residual)[grid.unit]
    fitted, periods = means_by(grid.period, within)[grid.period], grid.period.max()
    freedom = max(len(within) - grid.unit.max() - periods - 1, 1)
    ratio = (fitted @ fitted / periods) / (np.square(within - fitted).sum() / freedom + 1e-300)
    return bool(fdtrc(periods, freedom, ratio) <= 10 * LEVEL)
