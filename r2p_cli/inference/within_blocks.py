"""Take each block's level out of the residuals, in any group of rows, without bias.

A level taken from the whole block would mix a group's effect with that of its neighbours outside
the group: in a pair, by half. So a draw is set against the others of its block in the group alone.
Those are a little likelier to be in the other arm, which the factor (n - 1) / n undoes.
"""

import numpy as np
from numpy.typing import NDArray

from r2p_cli.arrays import Floats, Ints

# Taking out the level of so many draws hides 4% of their variance, and 2% of a standard error.
LARGE_BLOCK = 25
ROUNDING = 1e-14  # of a share

# How a row was randomized: its block, its cluster if clusters were drawn, and the block's draws.
Blocking = NDArray[np.void]


def blocking_of(block: Ints, cluster: Ints | None, draws: Floats) -> Blocking:
    found = np.zeros(len(block), [("block", "u8"), ("cluster", "u8"), ("draws", "f8")])
    found["block"], found["cluster"], found["draws"] = (
        block,
        0 if cluster is None else cluster,
        draws,
    )
    return found


def residuals_within(residual: Floats, blocking: Blocking, sizes: Floats) -> Floats:
    """`residual` is (rows, responses). Where one draw outweighs the rest, each keeps its own."""
    block = np.unique(blocking["block"], return_inverse=True)[1]
    keys = blocking["cluster"] if blocking["cluster"].any() else np.arange(len(blocking))
    _, first, draw = np.unique(keys, return_index=True, return_inverse=True)
    of_draw, weight = block[first], np.bincount(draw, sizes)
    share = weight / np.bincount(of_draw, weight)[of_draw]
    applies = (np.bincount(of_draw, share > 0.5 + ROUNDING) == 0)[block]
    within = residual.copy()
    for own in within.T:
        others = _others_mean(np.bincount(draw, own * sizes) / weight, share, of_draw)[draw]
        own[applies] = ((own - others) * (1 - 1 / blocking["draws"]))[applies]
    return within


def _others_mean(values: Floats, share: Floats, block: Ints) -> Floats:
    """By Durbin's (1967) weights, under which each draw's effect keeps its share of the block.

    Equal weights would give a small cluster's effect the size of its neighbours. There are no such
    weights where one draw is more than half.
    """
    boost = 1 / np.maximum(1 - 2 * share, ROUNDING)
    plain, boosted = (
        np.bincount(block, own)[block] - own for own in (share * values, share * boost * values)
    )
    return (boost * plain + boosted) / (1 + np.bincount(block, share * boost)[block])
