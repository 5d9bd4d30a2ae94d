"""Whether there are enough rows, and whether the arms lost them alike."""

import re

import numpy as np

from r2p_cli.arrays import Floats, Ints, Mask
from r2p_cli.errors import InputError, Notice

ROWS_TO_ESTIMATE = 5  # per arm, in each half of the table and in each subgroup's held-out rows
CLUSTERS_TO_ESTIMATE = 3
FEWEST_ROWS = 2 * ROWS_TO_ESTIMATE
FEWEST_CLUSTERS = 2 * CLUSTERS_TO_ESTIMATE
SMALL_ARM = 50
FEW_EVENTS = 20
FEW_CLUSTERS = 20
UNEVEN_LOSS_Z = 2.58


def uneven_loss(arm: Ints, complete: Mask, arm_labels: tuple[str, ...]) -> list[Notice]:
    if not arm_labels or complete.all():
        return []
    sizes = np.array([(arm == number).sum() for number in (0, 1)])
    lost = np.array([((arm == number) & ~complete).sum() for number in (0, 1)])
    rates, pooled = lost / sizes, lost.sum() / sizes.sum()
    if abs(rates[1] - rates[0]) <= UNEVEN_LOSS_Z * np.sqrt(pooled * (1 - pooled) * sum(1 / sizes)):
        return []
    message = (
        f"The arms lose rows to missing values at different rates: {rates[1]:.1%} of "
        f"{arm_labels[1]!r} and {rates[0]:.1%} of {arm_labels[0]!r}. If the treatment decides "
        "who goes missing, the remaining rows are no longer comparable and the effects are biased."
    )
    return [Notice("uneven_missing", message)]


def check_sizes(arm: Ints, cluster: Ints | None, arm_labels: tuple[str, ...]) -> list[Notice]:
    notices = []
    for number, name in enumerate([f"The arm {text!r}" for text in arm_labels] or ["The table"]):
        own = arm == number
        if (rows := int(own.sum())) < FEWEST_ROWS:
            raise InputError(
                f"{name} has too few usable rows: {rows}, where at least {FEWEST_ROWS} are needed. "
                "Check the columns named, and for missing values in them."
            )
        if rows < SMALL_ARM:
            message = f"{name} has only {rows} rows, too few to show any but huge differences."
            notices.append(Notice("few_rows", message))
        if cluster is None:
            continue
        if (count := np.count_nonzero(np.bincount(cluster[own]))) < FEWEST_CLUSTERS:
            raise InputError(
                f"{name} has too few clusters: {count}, where at least {FEWEST_CLUSTERS} are "
                "needed. If rows were randomized one by one, drop --cluster."
            )
        if count < FEW_CLUSTERS:
            message = f"{name} has only {count} clusters, so the intervals are wide and rough."
            notices.append(Notice("few_clusters", message))
    return notices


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


def few_events(outcome: Floats) -> list[Notice]:
    rarer = int(min(outcome.sum(), len(outcome) - outcome.sum()))
    if rarer >= FEW_EVENTS:
        return []
    message = f"The rarer outcome occurs in only {rarer} rows, so the intervals are rough."
    return [Notice("few_events", message)]


def missing_codes(outcome: Floats) -> list[Notice]:
    """A value such as -999 that lies far from all others is how many programs write "missing"."""
    for code in (float(outcome.min()), float(outcome.max())):
        if not re.fullmatch(r"-?9{2,}\.0", repr(code)):
            continue
        rest = outcome[outcome != code]
        if len(rest) and np.abs(rest - code).min() > np.ptp(rest):
            message = (
                f"The outcome has the value {code:.0f}, far from all others. If it means missing, "
                f"pass --na {code:.0f}: as a number, it swamps the effects."
            )
            return [Notice("missing_code", message)]
    return []
