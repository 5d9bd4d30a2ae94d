"""The pass that counts each block's draws.

Rows without an outcome do not count, so a pair that lost one is set aside.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from r2p_cli.errors import InputError
from r2p_cli.inference.within_blocks import LARGE_BLOCK
from r2p_cli.model.records import Blocks
from r2p_cli.study.assignment.blocks import Lotteries, block_keys
from r2p_cli.study.passes.batches import map_each
from r2p_cli.study.units import Coding, role_columns
from r2p_cli.tables.table import Table

# Fewer blocks than this make poor units. Their rows serve instead, if a block has so many that
# taking out its level hides at most a tenth of their variance.
ENOUGH_BLOCKS, ENOUGH_ROWS = 20, 10


def with_blocks(table: Table, codings: Sequence[Coding]) -> list[Coding]:
    if (name := codings[0].roles.block) is None:
        return list(codings)
    cells = map_each(table, role_columns(codings), [partial(_cells, each) for each in codings])
    found = [_lotteries(_summed(pl.concat(c)), own) for c, own in zip(cells, codings, strict=True)]
    if (first := found[0]) is None:
        raise InputError(
            f"No value of {name!r} holds every arm, so nothing can be compared within one. If each "
            "was assigned as a whole, name it with --cluster, and not with --block."
        )
    # A further outcome with no such block is left with no rows.
    none = replace(first, keys=~first.keys[:1], draws=first.draws[:1])
    return [replace(own, blocks=blocks or none) for own, blocks in zip(codings, found, strict=True)]


def _cells(coding: Coding, batch: pl.DataFrame, start: int) -> list[pl.DataFrame]:
    units = coding.read(batch, start)
    own = units.take(~np.isnan(units.values))
    block = block_keys(batch, coding.roles)[own.row - start]
    cluster, rows = own.cluster, np.ones(len(own)) if own.count is None else own.count
    columns = {"block": block, "cluster": block if cluster is None else cluster, "arm": own.arm}
    return [_summed(pl.DataFrame(columns | {"rows": rows}))]


def _lotteries(cells: pl.DataFrame, coding: Coding) -> Lotteries | None:
    has_clusters = coding.roles.cluster is not None
    lie_inside = has_clusters and _clusters_lie_inside(cells, coding)
    draws_clusters = lie_inside and cells["cluster"].is_unique().all()
    keys, place = np.unique(cells["block"].to_numpy(), return_inverse=True)
    draws = np.zeros((len(keys), coding.arms))
    np.add.at(draws, (place, cells["arm"]), 1 if draws_clusters else cells["rows"].to_numpy())
    is_full = draws.min(axis=1) > 0
    if not (count := int(is_full.sum())):
        return None
    full = cells.filter(is_full[place])
    size = (full["cluster"].n_unique() if lie_inside else full["rows"].sum()) / count
    is_small = size < (LARGE_BLOCK if count >= ENOUGH_BLOCKS else ENOUGH_ROWS)
    record = Blocks(
        str(coding.roles.block),
        count,
        len(keys) - count,
        is_small and (lie_inside or not has_clusters),
    )
    if len(coding.roles.strata) > 1:
        record.crossed = list(coding.roles.strata)
    return Lotteries(record, keys[is_full], draws[is_full], draws_clusters)


def _summed(cells: pl.DataFrame) -> pl.DataFrame:
    return cells.group_by("block", "cluster", "arm").sum()


def _clusters_lie_inside(cells: pl.DataFrame, coding: Coding) -> bool:
    pairs = cells.select("block", "cluster").unique()
    if not (pairs["cluster"].is_unique().all() or pairs["block"].is_unique().all()):
        raise InputError(
            f"The values of {coding.roles.cluster!r} and {coding.roles.block!r} cross. Each "
            "cluster must lie within one block, or each block within one cluster. If the numbers "
            "start afresh in each, add a column that joins the two."
        )
    return pairs["cluster"].is_unique().all()
