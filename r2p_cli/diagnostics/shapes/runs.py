"""An arm that comes in runs of time, as in a switchback test."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from r2p_cli.arrays import Ints
from r2p_cli.diagnostics.shapes.columns import GLANCE, Columns
from r2p_cli.findings import Finding
from r2p_cli.tables.values.integers import are_whole

MOST_CLOCKS, MOST_PLACES = 3, 6  # each pair of them takes a sort
ROWS_PER_PLACE = 50  # fewer cannot show runs
FEWEST_RUNS = 6  # in each place; fewer are a launch, a ramp-up or a sorted file
# Of the changes of arm that coins would give. Neighbours in runs of five rows change 0.4 as often,
# and rows a few runs apart about as often as coins: a chance that drifts slowly has no such gap.
NEAR_CHANGES, FAR_CHANGES = 0.5, 0.7
LEAST_DESIGN_EFFECT = 1.3  # under this, intervals that ignore the runs still cover 91%


def runs_of_time(columns: Columns) -> Iterator[Finding]:
    rows = len(columns.treated)
    places = {n: g for n, g in columns.groups.items() if g.max() < rows / ROWS_PER_PLACE}
    largest = sorted(places, key=lambda name: -places[name].max())[:MOST_PLACES]
    for clock in _clocks(columns)[:MOST_CLOCKS]:
        # Rows of one tick are shuffled, or the order of the file would make the runs.
        shuffled = np.random.default_rng(0).permutation(rows)
        by_time = shuffled[columns.cells[clock].gather(shuffled).arg_sort().to_numpy()]
        if not columns.cells[clock].dtype.is_temporal() and _is_sorted_by_arm(
            columns, clock, by_time
        ):
            continue
        for name in (None, *(name for name in largest if name != clock)):
            place = np.zeros(rows, np.int16) if name is None else places[name].astype(np.int16)
            order = by_time[np.argsort(place[by_time], kind="stable")]
            if runs := _count_runs(columns, order, FEWEST_RUNS * (int(place.max()) + 1)):
                yield _finding(columns.cells[clock], name, runs)


def _finding(clock: pl.Series, place: str | None, runs: int) -> Finding:
    within, each = ("", "") if place is None else (f" within each {place!r}", " and place")
    like, unit = "", f"window{each}"
    if not clock.dtype.is_temporal():  # it may only number the rows
        like, unit = ", or where whole households or classes were assigned", f"{unit}, or group"
    return Finding(
        "runs_of_time",
        f"Along {clock.name!r}, the arm comes in {runs:,} runs{within}, as in a switchback "
        f"test{like}. The rows of a run are not independent, so the intervals are too narrow, and "
        f"noise passes for subgroups. Add a column that names each {unit}, and give it to "
        "--cluster.",
        grave=True,
    )


def _is_sorted_by_arm(columns: Columns, clock: str, order: Ints) -> bool:
    """Rows that were numbered by person, or by arm within each site, come in runs too."""
    arm = columns.study.units.arm[order]
    changes = arm[1:] != arm[:-1]
    for name, codes in columns.groups.items():
        is_new = np.diff(codes[order]) != 0
        inside = np.count_nonzero(changes & ~is_new)
        is_person = not inside and changes.sum() > NEAR_CHANGES * _by_coins(columns) * is_new.sum()
        is_site = name != clock and 0 < inside <= (codes.max() + 1) * arm.max()
        is_time = columns.cells[name].dtype.is_temporal()
        if is_new.sum() == codes.max() and (
            (is_person and name == clock) or (is_site and not is_time)
        ):
            return True
    return False


def _by_coins(columns: Columns) -> float:
    """The share of neighbours that would differ in their arms."""
    return float(2 * columns.treated.mean() * (1 - columns.treated.mean()))


def _clocks(columns: Columns) -> list[str]:
    """Dates and times, and then numbers that may count seconds or days."""
    whole = {name: cells for name, cells in columns.cells.items() if not cells.has_nulls()}
    dates = [name for name, cells in whole.items() if cells.dtype.is_temporal()]
    numbers = [name for name, cells in whole.items() if cells.dtype.is_numeric() and _counts(cells)]
    return dates + sorted(numbers, key=lambda name: -whole[name].head(10 * GLANCE).n_unique())


def _counts(cells: pl.Series) -> bool:
    """Row numbers are no clock: files are often sorted by arm within each site."""
    head = cells.head(10 * GLANCE)
    if head.is_sorted():
        return cells[0] != cells[-1] and not (head.diff().drop_nulls() == 1).all()
    return are_whole(head) and head.n_unique() > len(head) / 2


def _count_runs(columns: Columns, order: Ints, fewest: int) -> int:
    """0 unless there are runs, the outcome follows them, and no --cluster holds them together."""
    arm, cluster = columns.treated[order], columns.study.sample.cluster
    changes, by_coins = arm[1:] != arm[:-1], _by_coins(columns)
    run = np.append(0, changes.cumsum())
    runs, lengths = int(changes.sum()) + 1, np.bincount(run)
    # A sorted file has a few long runs, whatever short ones lie between them. Windows that coins
    # chose have geometric lengths, which leaves over half of their number by Kish's count.
    effective = len(arm) ** 2 / float(lengths @ lengths)
    if min(runs, 2 * effective) < fewest or changes.mean() > NEAR_CHANGES * by_coins:
        return 0
    lag = 3 * len(arm) // runs
    if np.mean(arm[lag:] != arm[:-lag]) < FAR_CHANGES * by_coins:
        return 0
    if cluster is not None:
        apart = cluster[order][1:] != cluster[order][:-1]
        if changes[apart].sum() >= NEAR_CHANGES * by_coins * apart.sum():
            return 0
    residual = columns.residual[order]
    totals = np.bincount(run, residual)
    return runs if totals @ totals > LEAST_DESIGN_EFFECT * (residual @ residual) else 0
