"""The population that an effect is averaged over: all rows, tilted by a function of their chances.

See Li, Morgan and Zaslavsky (2018), and for several arms Li and Li (2019).
"""

import numpy as np

from r2p_cli.arrays import Floats, Ints
from r2p_cli.model.variables import Population


def tilting(population: Population, chances: Floats) -> Floats:
    """How much rows with these (rows, arms) chances count. "Treated" is any arm but the control."""
    if population == "treated":
        return 1 - chances[:, 0]
    if population == "overlap":
        return 1 / (1 / np.maximum(chances, 1e-300)).sum(axis=1)
    return np.ones(len(chances))


def membership(population: Population, chances: Floats, arm: Ints) -> Floats:
    """As `tilting` on average, but by each row's own arm, as the efficient influence function is.

    A small error in the chances then does not move the population, and so needs no allowance.
    """
    if population == "treated":
        return 1.0 * (arm > 0)
    return np.square(tilting(population, chances) / chances[np.arange(len(arm)), arm])
