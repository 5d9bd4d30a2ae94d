"""Whether there are enough rows to estimate anything."""

from collections.abc import Iterator

import numpy as np

from r2p_cli.arrays import Ints, Mask
from r2p_cli.errors import InputError
from r2p_cli.study.units import Units

ROWS_TO_ESTIMATE = 5  # per arm, in each half of the table and in each subgroup's held-out rows
CLUSTERS_TO_ESTIMATE = 3
FEWEST_ROWS = 2 * ROWS_TO_ESTIMATE
FEWEST_CLUSTERS = 2 * CLUSTERS_TO_ESTIMATE


def arm_sizes(units: Units) -> Iterator[tuple[str, int, int | None]]:
    """Each arm's name for a message, its rows and its clusters."""
    for number, name in enumerate([f"The arm {a!r}" for a in units.arm_labels] or ["The table"]):
        own, cluster = units.arm == number, units.cluster
        clusters = None if cluster is None else int(np.count_nonzero(np.bincount(cluster[own])))
        yield name, int(own.sum()), clusters


def check_sizes(units: Units) -> None:
    for name, rows, clusters in arm_sizes(units):
        if rows < FEWEST_ROWS:
            raise InputError(
                f"{name} has too few usable rows: {rows}, where at least {FEWEST_ROWS} are needed. "
                "Check the columns named, and for missing values in them."
            )
        if clusters is not None and clusters < FEWEST_CLUSTERS:
            raise InputError(
                f"{name} has too few clusters: {clusters}, where at least {FEWEST_CLUSTERS} are "
                "needed. If rows were randomized one by one, drop --cluster."
            )


def can_estimate(arm: Ints, cluster: Ints | None, rows: Mask, arms: int) -> bool:
    """Whether each arm has enough of these rows for a mean and its standard error."""
    for number in range(arms):
        own = rows & (arm == number)
        if np.count_nonzero(own) < ROWS_TO_ESTIMATE:
            return False
        if (
            cluster is not None
            and np.count_nonzero(np.bincount(cluster[own])) < CLUSTERS_TO_ESTIMATE
        ):
            return False
    return True


def check_halves(arm: Ints, cluster: Ints | None, discovery: Mask) -> None:
    for rows, name in ((discovery, "search with"), (~discovery, "hold out")):
        if not can_estimate(arm, cluster, rows, int(arm.max()) + 1):
            raise InputError(
                f"Too few rows are left to {name}: each arm needs {ROWS_TO_ESTIMATE}"
                f"{'' if cluster is None else f', from {CLUSTERS_TO_ESTIMATE} clusters'}. "
                "Try --holdout 0.5, or use more data."
            )
