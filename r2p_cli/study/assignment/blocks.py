"""Arms that were drawn within blocks. In a block, the chance of an arm is its share there."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from r2p_cli.arrays import Floats, Ints
from r2p_cli.errors import InputError
from r2p_cli.inference.within_blocks import LARGE_BLOCK, blocking_of
from r2p_cli.model.records import Blocks
from r2p_cli.roles import Roles
from r2p_cli.study.passes.batches import map_reduce
from r2p_cli.tables.table import Table

if TYPE_CHECKING:
    from r2p_cli.study.units import Coding, Units

# Fewer blocks than this make poor units. Their rows serve instead, if a block has so many that
# taking out its level hides at most a tenth of their variance.
ENOUGH_BLOCKS, ENOUGH_ROWS = 20, 10


@dataclass(frozen=True)
class Lotteries:
    record: Blocks
    keys: Ints  # of the blocks that hold every arm, in order
    draws: Floats  # (blocks, arms): of rows, or of clusters
    draws_clusters: bool

    def place(self, units: "Units", block: Ints) -> "Units":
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


def find_blocks(table: Table, coding: "Coding") -> Lotteries | None:
    """Rows without an outcome do not count, so a pair that lost one is set aside."""
    if (name := coding.roles.block) is None:
        return None

    def of_batch(batch: pl.DataFrame, start: int) -> list[pl.DataFrame]:
        units = coding.read(batch, start)
        own = units.take(~np.isnan(units.values))
        block = block_keys(batch, coding.roles)[own.row - start]
        cluster, rows = own.cluster, np.ones(len(own)) if own.count is None else own.count
        columns = {"block": block, "cluster": block if cluster is None else cluster, "arm": own.arm}
        return [_summed(pl.DataFrame(columns | {"rows": rows}))]

    cells = _summed(pl.concat(map_reduce(table, coding.kinds, of_batch)))
    has_clusters = coding.roles.cluster is not None
    lie_inside = has_clusters and _clusters_lie_inside(cells, coding)
    draws_clusters = lie_inside and cells["cluster"].is_unique().all()
    keys, place = np.unique(cells["block"].to_numpy(), return_inverse=True)
    draws = np.zeros((len(keys), coding.arms))
    np.add.at(draws, (place, cells["arm"]), 1 if draws_clusters else cells["rows"].to_numpy())
    is_full = draws.min(axis=1) > 0
    if not (count := int(is_full.sum())):
        raise InputError(
            f"No value of {name!r} holds every arm, so nothing can be compared within one. If each "
            "was assigned as a whole, name it with --cluster, and not with --block."
        )
    full = cells.filter(is_full[place])
    size = (full["cluster"].n_unique() if lie_inside else full["rows"].sum()) / count
    is_small = size < (LARGE_BLOCK if count >= ENOUGH_BLOCKS else ENOUGH_ROWS)
    record = Blocks(name, count, len(keys) - count, is_small and (lie_inside or not has_clusters))
    if len(coding.roles.strata) > 1:
        record.crossed = list(coding.roles.strata)
    return Lotteries(record, keys[is_full], draws[is_full], draws_clusters)


def _summed(cells: pl.DataFrame) -> pl.DataFrame:
    return cells.group_by("block", "cluster", "arm").sum()


def _clusters_lie_inside(cells: pl.DataFrame, coding: "Coding") -> bool:
    pairs = cells.select("block", "cluster").unique()
    if not (pairs["cluster"].is_unique().all() or pairs["block"].is_unique().all()):
        raise InputError(
            f"The values of {coding.roles.cluster!r} and {coding.roles.block!r} cross. Each "
            "cluster must lie within one block, or each block within one cluster. If the numbers "
            "start afresh in each, add a column that joins the two."
        )
    return pairs["cluster"].is_unique().all()
