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

# A row's part in a lottery: its block, its cluster if clusters were drawn, and the block's draws.
Lots = NDArray[np.void]


def lots(block: Ints, cluster: Ints | None, draws: Floats) -> Lots:
    found = np.zeros(len(block), [("block", "u8"), ("cluster", "u8"), ("draws", "f8")])
    found["block"], found["cluster"], found["draws"] = (
        block,
        0 if cluster is None else cluster,
        draws,
    )
    return found


def residuals_within(residual: Floats, lot: Lots, sizes: Floats) -> Floats:
    """`residual` is (rows, responses). A draw that is alone in the group keeps its own."""
    block = np.unique(lot["block"], return_inverse=True)[1]
    keys = lot["cluster"] if lot["cluster"].any() else np.arange(len(lot))
    _, first, draw = np.unique(keys, return_index=True, return_inverse=True)
    present = np.bincount(block[first])[block]
    # In a small block, a neighbour's effect would get this row's weight in place of its own.
    are_alike = (
        np.bincount(block, sizes != sizes[np.unique(block, return_index=True)[1]][block]) == 0
    )
    applies = (present > 1) & (are_alike[block] | (lot["draws"] >= LARGE_BLOCK))
    within = residual.copy()
    for own in within.T:
        means = np.bincount(draw, own * sizes) / np.bincount(draw, sizes)
        others = (np.bincount(block[first], means)[block] - means[draw]) / np.maximum(
            present - 1, 1
        )
        own[applies] = ((own - others) * (1 - 1 / lot["draws"]))[applies]
    return within
