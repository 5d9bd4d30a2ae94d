"""A floor for the variance of a mean, where the outcome has rare large values."""

import numpy as np

from r2p_cli.arrays import Floats
from r2p_cli.inference.scores import Scores

# Uneven sizes alone give clusters' totals heavy tails, and the leverage correction allows for
# those. So only this share of their excess counts.
CLUSTER_DISCOUNT = 0.3


def outlier_variance(rows: Scores, binary: bool) -> Floats:
    """For each cell, the squared size of one rare, large residual or cluster's total.

    A subgroup that happens to hold no rare event or big spender would otherwise get an interval
    that is far too narrow, so each arm's variance counts one such unit more. For normal noise this
    is zero; for a binary outcome it acts like the Agresti-Caffo correction.
    """
    sizes = rows.untilted_sizes
    scaled = rows.within_blocks().residual.T * sizes / sizes.mean()
    own = [_outlier(each, rows, binary and not at) for at, each in enumerate(scaled)]
    return np.repeat(own, rows.arms)


def _outlier(residual: Floats, rows: Scores, binary: bool) -> float:
    outlier = max(_excess(_winsorized(residual)), 0.5 * binary)
    if rows.cluster is None:
        return outlier
    totals = np.bincount(
        np.unique(rows.cluster, return_inverse=True)[1], residual - residual.mean()
    )
    return max(outlier, CLUSTER_DISCOUNT * _excess(totals.astype(float)))


def _winsorized(residual: Floats) -> Floats:
    """Clip the top tenth of the large residuals: the table's record is no typical outlier."""
    sizes = np.abs(residual)
    large = np.sort(sizes[sizes > 3 * np.sqrt(float(residual @ residual) / len(residual))])
    return np.minimum(sizes, large[-(len(large) // 10 + 1)], out=sizes) if len(large) else sizes


def _excess(values: Floats) -> float:
    """The excess kurtosis times the variance."""
    spread = float(values @ values) / len(values)
    if spread == 0:
        return 0.0
    squares = np.square(values / np.sqrt(spread))
    return (float(squares @ squares) / len(values) - 3) * spread
