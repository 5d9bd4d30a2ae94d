"""A share treated that moves over time, where no covariate shows the time."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc

from r2p_cli.arrays import Ints, Mask
from r2p_cli.diagnostics.findings import Finding, Fix, Reading
from r2p_cli.estimators.base import Sample
from r2p_cli.inference.scores import Scores
from r2p_cli.study.study import Study

BLOCKS = 10  # a ramp-up has a few steps, and more blocks only add noise
DRIFT_LEVEL = 0.002  # as for the groups in clustering.py
FEWEST_ROWS = 200  # 20 a block, for the chi-squared to hold


def moving_share(study: Study, scores: Scores) -> Iterator[Finding]:
    if len(scores) < FEWEST_ROWS or study.roles.count or not study.sample.has_all_chances:
        return
    frame = study.rows.frame
    names = [name for name in study.left_out_as("id") if frame[name].dtype.is_numeric()]
    names += [n for n in study.left_out_as("post_treatment") if frame[n].dtype.is_temporal()]
    orders = {n: frame[n].to_physical().to_numpy() for n in names if not frame[n].has_nulls()}
    for name, order in (*orders.items(), (None, study.units.row)):
        ranks = np.argsort(order, kind="stable")
        if shares := _drift(study.sample, scores, ranks):
            along, advice = (
                "the order of the rows",
                " Add a column with the period, and name it in --adjust.",
            )
            readings: tuple[Reading, ...] = ()
            if name is not None:
                premise = "If it follows the order of enrolment"
                along, advice, readings = repr(name), "", (Reading(premise, Fix(adjust=(name,))),)
            yield Finding(
                "moving_share",
                f"The share treated moves from {shares[0]:.0%} to {shares[1]:.0%} along "
                f"{along}, and the outcome moves "
                f"too, as in a ramp-up. That passes for an effect.{advice}",
                True,
                readings,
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
    residual = scores.residual[ranks, 0]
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
