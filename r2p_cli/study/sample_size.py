"""Whether there are enough rows to estimate anything."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from r2p_cli.arrays import Ints, Mask
from r2p_cli.axes.units import Units
from r2p_cli.errors import InputError
from r2p_cli.model.phrases import on_too_few
from r2p_cli.study.units import Coding

ROWS_TO_ESTIMATE = 5  # per arm, in each half of the table and in each subgroup's held-out rows
CLUSTERS_TO_ESTIMATE = 3  # two degrees of freedom; with one, an interval is 13 errors wide
FEWEST_ROWS = 2 * ROWS_TO_ESTIMATE
FEWEST_CLUSTERS = 2 * CLUSTERS_TO_ESTIMATE


def arm_sizes(units: Units, labels: tuple[str, ...]) -> Iterator[tuple[str, int, int | None]]:
    """Each arm's name for a message, its rows and its clusters."""
    for number, name in enumerate([f"The arm {label!r}" for label in labels] or ["The table"]):
        own = units.arm == number
        yield (
            name,
            int(own.sum()),
            None if units.cluster is None else len(np.unique(units.cluster[own])),
        )


def check_sizes(units: Units, coding: Coding) -> None:
    for name, rows, clusters in arm_sizes(units, coding.labels):
        if rows < FEWEST_ROWS:
            raise InputError(
                f"{name} has too few usable rows: {rows}, where at least {FEWEST_ROWS} are needed. "
                f"Check the columns named, and for missing values in them."
                + on_too_few(coding.treatment)
            )
        if clusters is not None and clusters < FEWEST_CLUSTERS:
            kind = (
                "cluster" if units.blocking is None or units.blocking["cluster"].any() else "block"
            )
            raise InputError(
                f"{name} has too few {kind}s: {clusters}, where at least {FEWEST_CLUSTERS} are "
                f"needed. If rows were randomized one by one, drop --{kind}."
            )


def can_estimate(arm: Ints, cluster: Ints | None, rows: Mask | Ints, arms: int) -> bool:
    """Whether each arm has enough of these rows for a mean and its standard error."""
    own = arm[rows]
    clusters = (
        None if cluster is None else [len(np.unique(cluster[rows][own == a])) for a in range(arms)]
    )
    return are_enough(np.bincount(own, minlength=arms), clusters)


def are_enough(rows: Any, clusters: Any) -> bool:
    """Both are counts by arm."""
    return min(rows) >= ROWS_TO_ESTIMATE and (
        clusters is None or min(clusters) >= CLUSTERS_TO_ESTIMATE
    )


def check_halves(arm: Ints, cluster: Ints | None, discovery: Mask) -> None:
    for rows, name in ((discovery, "search with"), (~discovery, "hold out")):
        if not can_estimate(arm, cluster, rows, int(arm.max()) + 1):
            raise InputError(
                f"Too few rows are left to {name}: each arm needs {ROWS_TO_ESTIMATE}"
                f"{'' if cluster is None else f', from {CLUSTERS_TO_ESTIMATE} clusters'}. "
                "Try --holdout 0.5, or use more data."
            )
