"""Do the held-out rows bear out the differences that the discovery rows found?"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from r2p_cli.arrays import Floats, Mask
from r2p_cli.inference.effects import Estimate, combine
from r2p_cli.model.records import Direction, Effect


def pattern_p_value(held_out: Sequence[Estimate], expected: Floats, sizes: Floats) -> float:
    """One test that the subgroups differ, aimed along the pattern seen in discovery.

    The contrast is fixed before any held-out outcome is read and sums to zero, so the test holds
    its level whenever all effects are equal. Spending one degree of freedom, on one side, it has
    more power than an F test, and a pattern that comes back reversed does not pass.
    """
    weights = sizes * (expected - np.average(expected, weights=sizes))
    return _along(held_out, weights)


def split_p_value(
    held_out: Sequence[Estimate], expected: Floats, sizes: Floats, left: Mask, right: Mask
) -> float:
    """The same test for the two sides of one split."""
    weights = sizes * (left / sizes[left].sum() - right / sizes[right].sum())
    return _along(held_out, weights * np.sign(weights @ expected))


def holm(p_values: Sequence[float]) -> list[float]:
    """P-values corrected so that the chance of any false claim stays at the level asked."""
    order = np.argsort(p_values, kind="stable")
    scaled = np.asarray(p_values)[order] * np.arange(len(order), 0, -1)
    corrected = np.empty(len(order))
    corrected[order] = np.minimum(np.maximum.accumulate(scaled), 1.0)
    return corrected.tolist()


def with_intervals(estimates: Sequence[Estimate], alpha: float, arms: int) -> list[Effect]:
    """A direction is claimed only if it survives correction for the number of effects."""
    effects = []
    for each, p_value in zip(estimates, holm([e.p_value() for e in estimates]), strict=True):
        sign: Direction = "raises" if each.value > 0 else "lowers"
        direction = None if arms == 1 else sign if p_value <= alpha else "unclear"
        effects.append(
            Effect(each.value, *each.interval(alpha), each.std_error, each.df, direction)
        )
    return effects


def detectable_difference(
    std_error: float, held_out_share: float, discovery_z: float, alpha: float
) -> float:
    """The gap between two halves of the rows that is found and confirmed about 4 times in 5."""
    margin = float(ndtri(0.85))  # each of the two hurdles must be cleared a little more often
    to_find = (discovery_z + margin) / np.sqrt(1 - held_out_share)
    to_confirm = (float(ndtri(1 - alpha)) + margin) / np.sqrt(held_out_share)
    return float(2 * std_error * max(to_find, to_confirm))


def _along(effects: Sequence[Estimate], weights: Floats) -> float:
    largest = np.abs(weights).max()
    return combine(effects, weights / largest).p_positive() if largest > 0 else 1.0
