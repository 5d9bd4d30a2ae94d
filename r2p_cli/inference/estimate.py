"""An estimate with its uncertainty, and Student's t for it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc, stdtr, stdtrit

from r2p_cli.model.records import Interval


@dataclass(frozen=True)
class Estimate:
    value: float
    variance: float
    df: float  # degrees of freedom

    @property
    def std_error(self) -> float:
        return float(np.sqrt(self.variance))

    def interval(self, alpha: float) -> tuple[float, float]:
        margin = float(stdtrit(self.df, 1 - alpha / 2)) * self.std_error
        return self.value - margin, self.value + margin

    def record(self, alpha: float) -> Interval:
        return Interval(self.value, *self.interval(alpha))

    def p_positive(self) -> float:
        """One-sided: small when the effect is clearly above zero."""
        return float(stdtr(self.df, -self.value / max(self.std_error, 1e-150)))

    def p_value(self) -> float:
        return float(2 * stdtr(self.df, -abs(self.value) / max(self.std_error, 1e-150)))


def hotelling_p_value(wald: float, tests: int, df: float) -> float:
    """Of a Wald statistic whose covariance has `df` degrees of freedom, at least `tests`."""
    return float(fdtrc(tests, df - tests + 1, wald / tests * (df - tests + 1) / df))


def satterthwaite(parts: Sequence[tuple[float, float]]) -> float:
    """The degrees of freedom of a sum of (variance, degrees of freedom) parts."""
    total = sum(variance for variance, _ in parts)
    if total <= 0:
        return 1.0
    return 1 / sum((variance / total) ** 2 / max(df, 1.0) for variance, df in parts)
