"""Arms that were drawn within blocks. In a block, the chance of an arm is its share there."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from r2p_cli.arrays import Floats, Ints
from r2p_cli.axes.units import Units
from r2p_cli.inference.within_blocks import blocking_of
from r2p_cli.model.records import Blocks
from r2p_cli.roles import Roles


@dataclass(frozen=True)
class Lotteries:
    record: Blocks
    keys: Ints  # of the blocks that hold every arm, in order
    draws: Floats  # (blocks, arms): of rows, or of clusters
    draws_clusters: bool

    def place(self, units: Units, block: Ints) -> Units:
        """With their chances, and without the rows of the other blocks."""
        at = np.minimum(np.searchsorted(self.keys, block), len(self.keys) - 1)
        draws, total = self.draws[at], self.draws.sum(axis=1)[at]
        blocking = blocking_of(block, units.cluster if self.draws_clusters else None, total)
        cluster = block if self.record.are_units else units.cluster
        units = replace(units, cluster=cluster, chances=draws / total[:, None], blocking=blocking)
        return units.take((self.keys[at] == block) | np.isnan(units.values))


def block_keys(batch: pl.DataFrame, roles: Roles) -> Ints:
    cells = [batch[name] for name in roles.strata]
    return (cells[0].hash() if len(cells) == 1 else pl.DataFrame(cells).hash_rows()).to_numpy()
