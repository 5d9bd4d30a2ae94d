"""A share treated that moves over time, where no covariate shows the time."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc

from r2p_cli.arrays import Ints, Mask
from r2p_cli.diagnostics.findings import Finding, Fix
from r2p_cli.estimators.base import Sample
from r2p_cli.inference.scores import Scores
from r2p_cli.study.study import Study

BLOCKS = 10
DRIFT_LEVEL = 0.002
FEWEST_ROWS = 200


def moving_share(study: Study, scores: Scores) -> Iterator[Finding]:
    if len(scores) < FEWEST_ROWS or study.roles.count:
        return
    ids = {name: study.rows.frame[name] for name in study.left_out_as("id")}
    orders = {
        name: cells.to_numpy()
        for name, cells in ids.items()
        if cells.dtype.is_numeric() and not cells.has_nulls()
    }
    for name, order in (*orders.items(), (None, study.units.row)):
        ranks = np.argsort(order, kind="stable")
        if shares := _drift(study.sample, scores, ranks):
            advice = (
                "Add a column with the period, and name it in --adjust."
                if name is None
                else "Adjust for it."
            )
            yield Finding(
                "moving_share",
                f"The share treated moves from {shares[0]:.0%} to {shares[1]:.0%} along "
                f"{'the order of the rows' if name is None else repr(name)}, and the outcome moves "
                f"too, as in a ramp-up. That passes for an effect. {advice}",
                True,
                None if name is None else Fix(adjust=(name,)),
            )
            return


def _drift(sample: Sample, scores: Scores, ranks: Ints) -> tuple[float, float] | None:
    """The blocks' lowest and highest shares, if they differ and that biases the effect."""
    treated, expected = sample.arm[ranks] > 0, 1 - sample.propensity[ranks, 0]
    if _is_sorted_by(treated) or _is_sorted_by(sample.outcome[ranks] > sample.outcome.mean()):
        return None
    block, gaps = np.arange(len(ranks)) * BLOCKS // len(ranks), treated - expected
    sums, variances = np.bincount(block, gaps), np.bincount(block, expected * (1 - expected))
    if sample.cluster is not None:
        cells = np.bincount(
            sample.cluster[ranks] * BLOCKS + block, gaps, (sample.cluster.max() + 1) * BLOCKS
        )
        variances = np.maximum(variances, np.square(cells).reshape(-1, BLOCKS).sum(axis=0))
    if chdtrc(BLOCKS - 1, (sums**2 / variances).sum()) > DRIFT_LEVEL:
        return None
    residual = scores.residual[ranks]
    residual = (
        residual - (np.bincount(treated, residual) / np.bincount(treated))[treated.astype(int)]
    )
    bias = sums @ (np.bincount(block, residual) / np.bincount(block))
    shares = np.bincount(block, treated) / np.bincount(block)
    return (shares.min(), shares.max()) if abs(bias) > np.linalg.norm(gaps * residual) else None


def _is_sorted_by(flags: Mask) -> bool:
    """Whether the file comes in a few long runs of it."""
    share = flags.mean()
    return bool(np.mean(flags[1:] != flags[:-1]) < 0.25 * 2 * share * (1 - share))
