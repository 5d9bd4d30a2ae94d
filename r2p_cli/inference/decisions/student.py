"""Student's t distribution in plain Python: importing scipy would triple a report's time."""

import math
from functools import lru_cache

_NORMAL_BEYOND = 1e6  # degrees of freedom, where t and the normal agree to five digits
_TINY = 1e-300  # stands in for a zero that would be divided by


def two_sided_p(t: float, freedom: float) -> float:
    """The chance of a statistic at least this far from zero."""
    if freedom > _NORMAL_BEYOND:
        return math.erfc(abs(t) / math.sqrt(2))
    freedom = max(freedom, 1e-3)
    return _incomplete_beta(freedom / (freedom + t * t), freedom / 2, 0.5)


@lru_cache
def critical_value(alpha: float, freedom: float) -> float:
    """The multiple of the standard error that gives a two-sided interval at level 1 - alpha."""
    low, high = 1e-12, 1e12
    for _ in range(50):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if two_sided_p(middle, freedom) > alpha else (low, middle)
    return high


def _incomplete_beta(x: float, a: float, b: float) -> float:
    if x <= 0 or x >= 1:
        return float(x >= 1)
    log_beta = math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
    front = math.exp(a * math.log(x) + b * math.log1p(-x) - log_beta)
    # The fraction converges quickly only on this side of the mode.
    if x < (a + 1) / (a + b + 2):
        return front / (a * _continued_fraction(x, a, b))
    return 1 - front / (b * _continued_fraction(1 - x, b, a))


def _continued_fraction(x: float, a: float, b: float) -> float:
    """The fraction 1 + d1 / (1 + d2 / ...) of the incomplete beta function, by Lentz's method."""
    value, upper, lower = 1.0, 1.0, 0.0
    for step in range(1, 1000):
        m = step // 2
        numerator = -(a + m) * (a + b + m) if step % 2 else m * (b - m)
        term = numerator * x / ((a + step - 1) * (a + step))
        upper = (1 + term / upper) or _TINY
        lower = 1 / ((1 + term * lower) or _TINY)
        value *= upper * lower
        if abs(upper * lower - 1) < 1e-14:
            break
    return value
