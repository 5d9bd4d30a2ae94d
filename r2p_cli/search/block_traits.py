"""Columns that describe whole blocks, such as a site's size.

Each site may have an effect of its own. By rows, any trait that happens to sort the sites by it
would pass for a modifier. So along such a column the bootstrap's units are the blocks.
"""

from dataclasses import replace

import numpy as np

from r2p_cli.arrays import Floats, Ints
from r2p_cli.inference.scores import Scores
from r2p_cli.search.rows import SearchRows

# With fewer, even signs that all agree could be chance, once the search is allowed for.
FEWEST_BLOCKS = 10
# Of the variance of a cut's sides. So much lies between blocks if half of a normal column's does.
BETWEEN_BLOCKS = 1 / 3


def blocks_of(scores: Scores) -> Ints | None:
    """Each row's block, from 0, unless the units are already as large."""
    if scores.blocking is None:
        return None
    keys, block = np.unique(scores.blocking["block"], return_inverse=True)
    is_coarser = scores.cluster is None or len(keys) < len(np.unique(scores.cluster))
    return block if is_coarser and len(keys) > 1 else None


def with_block_traits(searched: SearchRows) -> SearchRows:
    sample = searched.sample
    if (block := blocks_of(sample.scores)) is None or (count := block.max() + 1) < FEWEST_BLOCKS:
        return searched
    units = searched.multipliers.units
    columns = [
        own._replace(blocks=min(int(count), units))
        if is_trait(sample.covariates.coarse(at, None), own.levels, own.ordered, block)
        else own
        for at, own in enumerate(searched.columns)
    ]
    if sample.block is None:  # or it is a bucket, which the streamed rows share
        sample = replace(sample, block=block % units)
    return searched._replace(sample=sample, columns=columns)


def is_trait(codes: Ints, levels: int, ordered: bool, block: Ints) -> bool:
    """By its values, or by where they are missing, which is the bin `levels`."""
    cells, width = block * (levels + 1) + codes, levels + 1
    counts = np.bincount(cells, None, (block.max() + 1) * width).reshape(-1, width) + 0.0
    present = counts[:, :-1]
    sides = present.cumsum(axis=1) if ordered else present
    shares = _between(sides, present.sum(axis=1)), _between(counts[:, -1:], counts.sum(axis=1))
    return max(shares) >= BETWEEN_BLOCKS


def _between(inside: Floats, rows: Floats) -> float:
    """The intraclass correlation of some indicators, from their counts as (blocks, indicators)."""
    inside, rows = inside[rows > 0], rows[rows > 0]
    total, whole = inside.sum(axis=0), rows.sum()
    if whole <= len(rows) or not (spread := total @ (whole - total) / whole / (whole - 1)):
        return 0.0
    within = (inside * (1 - inside / rows[:, None])).sum() / (whole - len(rows))
    return float(1 - within / spread)
