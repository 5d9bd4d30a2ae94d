"""Average effects and their uncertainty, by augmented inverse propensity weighting (AIPW)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr, stdtrit

from r2p_cli.arrays import Floats
from r2p_cli.inference.scored import Scored

MAX_LEVERAGE = 0.99
CLUSTER_DISCOUNT = 0.3


@dataclass(frozen=True)
class Effect:
    estimate: float
    variance: float
    freedom: float  # degrees of freedom
    by_cluster: Floats | None = None  # each cluster's pull on the estimate

    @property
    def std_error(self) -> float:
        return float(np.sqrt(self.variance))

    def interval(self, alpha: float) -> tuple[float, float]:
        reach = float(stdtrit(self.freedom, 1 - alpha / 2)) * self.std_error
        return self.estimate - reach, self.estimate + reach

    def p_positive(self) -> float:
        """One-sided: small when the effect is clearly above zero."""
        return float(stdtr(self.freedom, -self.estimate / max(self.std_error, 1e-150)))

    def p_value(self) -> float:
        return float(2 * stdtr(self.freedom, -abs(self.estimate) / max(self.std_error, 1e-150)))


def average_effect(rows: Scored, surprise: float = 0.0, clusters: int = 0) -> Effect:
    """The mean estimated effect, corrected by each arm's weighted mean residual.

    Weights are normalized within the arm, so a chance excess of one arm in a subgroup adds no
    noise. `surprise` comes from `unseen_surprise`; `clusters` is their number in the whole table.
    """
    center = float(rows.estimate.mean(dtype=float))
    estimate, variance = center, 0.0
    parts = [(float(rows.estimate.var(dtype=float)) / len(rows), len(rows) - 1.0)]
    by_cluster = None if rows.cluster is None else np.zeros(clusters)
    for number in range(rows.arms):
        own = rows.take(rows.arm == number)
        mean, pull, freedom, floor = _arm_mean(own, clusters)
        estimate += rows.sign(number) * mean
        parts.append((float(pull @ pull) + surprise * floor, freedom))
        variance += surprise * floor
        pull *= rows.sign(number)
        pull += _by_unit((own.estimate - center) / len(rows), own, clusters)
        if by_cluster is None:
            variance += float(pull @ pull)
        else:
            by_cluster += pull
    freedom = satterthwaite(parts)
    if by_cluster is not None:
        variance += float(by_cluster @ by_cluster)
        shares = _by_unit(np.full(len(rows), 1 / len(rows)), rows, clusters)
        freedom = min(freedom, max(1 / float(shares @ shares) - 1, 1.0))
    return Effect(estimate, variance, freedom, by_cluster)


def unseen_surprise(rows: Scored, binary: bool) -> float:
    """The squared size of one rare, large residual, or of one rare cluster's total.

    A subgroup that happens to hold no rare event or big spender would otherwise get an interval
    that is far too narrow, so each arm's variance counts one such unit more. For normal noise this
    is zero; for a binary outcome it acts like the Agresti-Caffo correction.
    """
    surprise = max(_excess(_without_records(rows.residual)), 0.5 * binary)
    if rows.cluster is None:
        return surprise
    totals = np.bincount(rows.cluster, rows.residual - rows.residual.mean())
    # Uneven sizes alone give totals heavy tails, and the leverage correction allows for those.
    return max(surprise, CLUSTER_DISCOUNT * _excess(totals.astype(float)))


def _without_records(residual: Floats) -> Floats:
    """Clip the top tenth of the large residuals: the table's record is no typical surprise."""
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


def covariance(effects: Sequence[Effect]) -> Floats:
    """Disjoint subgroups are independent, unless clusters span them."""
    matrix = np.zeros((len(effects), len(effects)))
    pulls = [effect.by_cluster for effect in effects if effect.by_cluster is not None]
    if pulls:
        matrix = np.array([[first @ second for second in pulls] for first in pulls])
    np.fill_diagonal(matrix, [effect.variance for effect in effects])
    return matrix


def combine(effects: Sequence[Effect], weights: Floats) -> Effect:
    """A weighted sum of effects, such as the difference of two."""
    parts = [(w * w * e.variance, e.freedom) for w, e in zip(weights, effects, strict=True) if w]
    freedom = satterthwaite(parts)
    if effects[0].by_cluster is not None:  # the same clusters may stand behind every term
        freedom = min(freedom, max((own for _, own in parts), default=1.0))
    estimate = float(weights @ [effect.estimate for effect in effects])
    return Effect(estimate, max(float(weights @ covariance(effects) @ weights), 0.0), freedom)


def satterthwaite(parts: Sequence[tuple[float, float]]) -> float:
    """The degrees of freedom of a sum of (variance, degrees of freedom) parts."""
    total = sum(variance for variance, _ in parts)
    if total <= 0:
        return 1.0
    return 1 / sum((variance / total) ** 2 / max(freedom, 1.0) for variance, freedom in parts)


def _arm_mean(own: Scored, clusters: int) -> tuple[float, Floats, float, float]:
    """The mean residual, each unit's pull on it, its freedom, and one row's squared share."""
    share = np.full(len(own), 1 / len(own)) if own.weight is None else own.weight / own.weight.sum()
    mean = float(share @ own.residual)
    pull = _by_unit(share * (own.residual - mean), own, clusters)
    leverage = _by_unit(share, own, clusters)
    # A unit drags the mean towards itself, which hides part of its residual (HC2, CR2).
    pull /= np.sqrt(1 - np.minimum(leverage, MAX_LEVERAGE))
    return mean, pull, 1 / float(leverage @ leverage) - 1, float(share @ share) / len(own)


def _by_unit(values: Floats, rows: Scored, clusters: int) -> Floats:
    """Sums over the independent units: clusters if there are any, otherwise rows."""
    if rows.cluster is None:
        return values
    return np.bincount(rows.cluster, values, clusters).astype(float, copy=False)
