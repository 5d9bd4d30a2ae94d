"""Counts of events over an exposure that differs between the arms."""

from collections.abc import Iterator

import numpy as np

from r2p_cli.arrays import Floats, Ints
from r2p_cli.diagnostics.shapes.columns import Columns, means_by, slope_z
from r2p_cli.findings import Finding, Fix, Reading

ARMS_DIFFER_Z = 3.0  # an exposure that is alike in both arms biases nothing
FOLLOWS_Z = 4.0  # clear among hundreds of columns
# The power of the exposure by which a count grows is 1, give or take those who leave when ill.
LEAST_POWER, MOST_POWER = 0.6, 1.4
LEAST_ZEROS = 0.01  # of the rows; whole numbers that are never 0 are more often measurements


def unequal_exposure(columns: Columns) -> Iterator[Finding]:
    study, counts = columns.study, columns.study.units.values
    outcome = study.coding.outcome
    if not outcome.is_amount or outcome.cap:
        return
    if counts.min() != 0 or (counts % 1).any() or np.mean(counts == 0) < LEAST_ZEROS:
        return
    for name, amount in columns.amounts.items():
        exposed = amount > 0
        if (
            name not in study.covariates.before
            and abs(slope_z(amount, columns.treated, study.sample.cluster)) > ARMS_DIFFER_Z
            and not counts[~exposed].any()
            and _is_proportional(counts[exposed], np.log(amount[exposed]), study.units.arm[exposed])
        ):
            readings = (
                Reading("If it is the time or number at risk", Fix(per=name)),
                Reading("If it is an ordinary trait from before the treatment", Fix(keep=(name,))),
                Reading("If it is another outcome", Fix(exclude=(name,))),
            )
            # A trial whose baseline was named has many later amounts that a count goes with.
            is_left_off = study.design == "randomized" and name not in study.covariates.names
            is_grave = not (columns.is_dismissed(name) or is_left_off)
            yield Finding(
                "unequal_exposure",
                f"{outcome.column!r} looks like a count that grows in step with {name!r}, and the "
                f"arms differ in {name!r}. More exposure then passes for an effect: compare the "
                "rates, with --per.",
                is_grave,
                readings if is_grave else (),
            )
            return


def _is_proportional(counts: Floats, log_amount: Floats, arm: Ints) -> bool:
    """A Poisson regression's slope lies between two powers if its score changes sign there."""
    centered = log_amount - means_by(arm, log_amount)[arm]

    def score(power: float) -> float:
        grown = np.exp(power * centered)
        rates = np.bincount(arm, counts) / np.maximum(np.bincount(arm, grown), 1e-300)
        return float(centered @ (counts - rates[arm] * grown))

    return slope_z(centered, counts) > FOLLOWS_Z and score(LEAST_POWER) > 0 > score(MOST_POWER)
