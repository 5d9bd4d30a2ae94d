"""Average effects and their uncertainty, by augmented inverse propensity weighting (AIPW)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtr, stdtrit

from r2p_cli.arrays import Floats
from r2p_cli.inference.scores import Scores, effect_contrast
from r2p_cli.inference.sums import Sums, split_terms

MAX_LEVERAGE = 0.99
CLUSTER_DISCOUNT = 0.3


@dataclass(frozen=True)
class Estimate:
    value: float
    variance: float
    df: float  # degrees of freedom
    influence: Floats | None = None  # of each cluster, if there are any

    @property
    def std_error(self) -> float:
        return float(np.sqrt(self.variance))

    def interval(self, alpha: float) -> tuple[float, float]:
        margin = float(stdtrit(self.df, 1 - alpha / 2)) * self.std_error
        return self.value - margin, self.value + margin

    def p_positive(self) -> float:
        """One-sided: small when the effect is clearly above zero."""
        return float(stdtr(self.df, -self.value / max(self.std_error, 1e-150)))

    def p_value(self) -> float:
        return float(2 * stdtr(self.df, -abs(self.value) / max(self.std_error, 1e-150)))


def average_effect(sums: Sums, outlier: float = 0.0) -> Estimate:
    """The mean predicted effect, corrected by each arm's weighted mean residual.

    Weights are normalized within the arm (Hájek), so a chance excess of one arm in a subgroup
    adds no noise. `outlier` comes from `outlier_variance`.
    """
    contrast = effect_contrast(len(sums.rows))
    rows, _, weight, residual = split_terms(sums.total)
    units = sums.root if sums.units is None else sums.units
    center, influence = _from_predictions(sums, units, contrast)
    from_residuals, arm_df = _from_residuals(sums, units)
    floors = outlier * _squares(split_terms(sums.root)[2] / weight) / sums.rows
    by_row = _squares(_from_predictions(sums, sums.root, contrast)[1])
    arms = zip(_squares(from_residuals) + floors, arm_df, strict=True)
    df = satterthwaite([(by_row, rows - 1), *arms])
    if sums.clustered:
        df = min(df, max(1 / _squares(split_terms(units)[0] / rows) - 1, 1.0))
    influence += from_residuals @ contrast
    value, variance = center + contrast @ (residual / weight), _squares(influence) + floors.sum()
    return Estimate(float(value), float(variance), float(df), influence if sums.clustered else None)


def _from_predictions(sums: Sums, units: Floats, contrast: Floats) -> tuple[float, Floats]:
    """The mean predicted effect, and each unit's influence on it."""
    (rows, total, _, _), (size, predicted, _, _) = split_terms(sums.total), split_terms(units)
    center = float(total @ contrast / rows)
    return center, (predicted @ contrast - center * size) / rows


def _from_residuals(sums: Sums, units: Floats) -> tuple[Floats, Floats]:
    """Each unit's influence on each arm's mean residual, and the arms' degrees of freedom."""
    _, _, total_weight, total = split_terms(sums.total)
    _, _, weight, residual = split_terms(units)
    share = weight / total_weight
    leverage = _squares(share) if sums.units is None else share
    # A unit drags the mean towards itself, which hides part of its residual (HC2, CR2).
    correction = np.sqrt(1 - np.minimum(leverage, MAX_LEVERAGE))
    return (residual - share * total) / total_weight / correction, 1 / _squares(share) - 1


def _squares(values: Floats) -> Any:
    return np.square(values).sum(axis=0)


def outlier_variance(rows: Scores, binary: bool) -> float:
    """The squared size of one rare, large residual, or of one rare cluster's total.

    A subgroup that happens to hold no rare event or big spender would otherwise get an interval
    that is far too narrow, so each arm's variance counts one such unit more. For normal noise this
    is zero; for a binary outcome it acts like the Agresti-Caffo correction.
    """
    outlier = max(_excess(_winsorized(rows.residual)), 0.5 * binary)
    if rows.cluster is None:
        return outlier
    totals = np.bincount(rows.cluster, rows.residual - rows.residual.mean())
    # Uneven sizes alone give totals heavy tails, and the leverage correction allows for those.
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


def covariance(effects: Sequence[Estimate]) -> Floats:
    """Disjoint subgroups are independent, unless clusters span them."""
    matrix = np.zeros((len(effects), len(effects)))
    influences = [effect.influence for effect in effects if effect.influence is not None]
    if influences:
        matrix = np.array([[first @ second for second in influences] for first in influences])
    np.fill_diagonal(matrix, [effect.variance for effect in effects])
    return matrix


def combine(effects: Sequence[Estimate], weights: Floats) -> Estimate:
    """A weighted sum of effects, such as the difference of two."""
    parts = [(w * w * e.variance, e.df) for w, e in zip(weights, effects, strict=True) if w]
    df = satterthwaite(parts)
    if effects[0].influence is not None:  # the same clusters may stand behind every term
        df = min(df, max((own for _, own in parts), default=1.0))
    estimate = float(weights @ [effect.value for effect in effects])
    return Estimate(estimate, max(float(weights @ covariance(effects) @ weights), 0.0), df)


def satterthwaite(parts: Sequence[tuple[float, float]]) -> float:
    """The degrees of freedom of a sum of (variance, degrees of freedom) parts."""
    total = sum(variance for variance, _ in parts)
    if total <= 0:
        return 1.0
    return 1 / sum((variance / total) ** 2 / max(df, 1.0) for variance, df in parts)
