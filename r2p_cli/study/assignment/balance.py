"""How strongly a covariate goes with the treatment."""

import numpy as np
from scipy.special import chdtrc, ndtr

from r2p_cli.arrays import Floats, Ints
from r2p_cli.binning import bin_column
from r2p_cli.estimators.base import Sample
from r2p_cli.parallel import in_threads

BALANCE_BINS = 6  # enough for a U shape, and each still has rows in a small trial
LEAST_EXPECTED = 5  # rows of each arm in a bin, for the normal approximation to hold
DETERMINES_FROM = 0.95  # of the misses that guessing the larger arm makes
GLANCE_ROWS = 20_000  # enough to clear nearly every column of a large table


def column_p_values(sample: Sample) -> Floats:
    """For each column, the p-value of "the arms differ only as their chances explain"."""
    p_values = np.ones(len(sample.features.levels))
    for _, pair in sample.pairs() if sample.has_all_chances else ():
        balance, columns = _Balance(pair), (pair.features.values.T, pair.features.levels)
        own = np.array(
            in_threads(balance.p_value, *columns, threads=sample.threads, size=len(pair))
        )
        p_values = np.minimum(p_values, own * (sample.arms - 1))
    return p_values


def association_z(signal: Floats, sample: Sample) -> float:
    """A score test of whether a number is higher in the treated arm of two."""
    centered, propensity = signal - signal.mean(), sample.propensity[:, 1]
    terms = centered * (sample.arm - propensity)
    variance = float((centered * centered) @ (propensity * (1 - propensity)))
    if sample.cluster is not None:
        variance = max(variance, float(np.square(np.bincount(sample.cluster, terms)).sum()))
    return (
        float(terms.sum() / np.sqrt(variance)) if variance > 0 and sample.has_all_chances else 0.0
    )


def determines_treatment(values: Floats, levels: int, arm: Ints, cluster: Ints | None) -> bool:
    """Whether other rows with a like value all but give away each row's arm."""
    few = slice(None, None, len(arm) // GLANCE_ROWS + 1)
    if len(arm) > 2 * GLANCE_ROWS and np.bincount(arm[few], minlength=2).min() > GLANCE_ROWS / 20:
        own = None if cluster is None else cluster[few]
        if _missed(values[few], levels, arm[few], own) > 0.5:
            return False
    return _missed(values, levels, arm, cluster) <= 1 - DETERMINES_FROM


def _missed(values: Floats, levels: int, arm: Ints, cluster: Ints | None) -> float:
    """Wrong guesses of the arm from the column, over those of always guessing the larger arm."""
    codes = bin_column(values, levels, most=int(np.clip(len(arm) // 5, 4, 255))).codes
    sign = 2.0 * arm - 1
    own = sign
    if cluster is not None:  # a trait of the cluster would give it away through its own rows
        cells = np.unique(cluster.astype(np.int64) * 256 + codes, return_inverse=True)[1]
        own = np.bincount(cells, sign)[cells]
    votes = np.bincount(codes, sign)[codes] - own + 0.5 * np.sign(sign.sum() + 0.5)
    return float(np.count_nonzero(votes * sign < 0) / max(min(arm.sum(), len(arm) - arm.sum()), 1))


class _Balance:
    """`association_z` for signals that are constant within bins, from the bins' sums."""

    def __init__(self, sample: Sample) -> None:
        propensity, self.cluster = sample.propensity[:, 1], sample.cluster
        self.gap, self.spread = sample.arm - propensity, propensity * (1 - propensity)
        self.rarer_share = min(share := float(sample.arm.mean()), 1 - share)

    def p_value(self, values: Floats, levels: int) -> float:
        """The best of a trend and of each bin against the rest, corrected for their number."""
        bins = bin_column(values, levels, most=BALANCE_BINS)
        counts = np.bincount(codes := bins.codes.astype(np.intp), minlength=bins.count + 1)
        rarer = np.minimum(counts, len(codes) - counts) * self.rarer_share
        tested = np.flatnonzero(rarer >= LEAST_EXPECTED)
        if not len(tested):
            return 1.0
        signals = np.eye(len(counts))[tested[:1] if np.count_nonzero(counts) == 2 else tested]
        if bins.ordered and bins.count > 2:
            signals = np.vstack([signals, [*range(bins.count), (bins.count - 1) / 2]])
        z = self._z(signals - (signals @ counts / len(codes))[:, None], codes)
        p_values = [len(z) * 2 * ndtr(-np.abs(z).max())]
        if not bins.ordered and len(z) > BALANCE_BINS:  # many categories, each a little off
            p_values.append(chdtrc(len(z), np.square(z).sum()))
        return float(min(min(p_values) * len(p_values), 1.0))

    def _z(self, signals: Floats, codes: Ints) -> Floats:
        """`signals` is (signals, bins), and centered."""
        gaps, spreads = (np.bincount(codes, w, signals.shape[1]) for w in (self.gap, self.spread))
        variance = signals**2 @ spreads
        if self.cluster is not None:
            sums = (np.bincount(self.cluster, each[codes] * self.gap) for each in signals)
            variance = np.maximum(variance, [each @ each for each in sums])
        return np.divide(
            signals @ gaps, np.sqrt(variance), np.zeros(len(signals)), where=variance > 0
        )
