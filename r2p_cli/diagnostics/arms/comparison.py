"""Does it matter whether two arms are compared within some strata, or across them?"""

from dataclasses import dataclass

import numpy as np

from r2p_cli.arrays import Floats, Ints, Mask
from r2p_cli.estimators.base import Sample
from r2p_cli.study.assignment.expected import within

# In standard errors. A bias of half of one lowers the coverage to 92%, and one of 1 to 83%: the
# smaller counts only if it stands clear of its own noise, as in 1% of harmless imbalances.
SOME_BIAS, LARGE_BIAS, CLEAR_Z = 0.5, 1.0, 2.5
ODD_EFFECT_Z = 2.5  # about 1% of segments whose effect is that of the rest
LEAST_LEFT = 0.1  # of the arm's variance. Strata that leave less restate the arm


@dataclass(frozen=True)
class Comparison:
    """Of a pair of arms, by the partially linear estimator, which suits any kind of response."""

    pair: Sample
    strata: Ints

    @property
    def gap(self) -> Floats:
        return self.pair.arm - self.pair.propensity[:, 1]

    @property
    def explained(self) -> float:
        """The chi-squared of the strata's shares."""
        sums, spreads = self._by_stratum()
        return float((sums**2 / spreads).sum())

    @property
    def odd(self) -> int:
        """The stratum whose share is furthest from that of the rest. Of two, the smaller."""
        sums, spreads = self._by_stratum()
        share = spreads / spreads.sum()
        z = np.abs(sums - share * sums.sum()) / np.sqrt(spreads * (1 - share) + 1e-12)
        return int((z * (1 - 1e-6 * share)).argmax())

    @property
    def is_possible(self) -> bool:
        """Whether the strata hold both arms."""
        left = Comparison(within(self.pair, self.strata), self.strata).gap
        return bool(left @ left > LEAST_LEFT * (self.gap @ self.gap))

    @property
    def is_biased(self) -> bool:
        across, own = self._effect(self.pair)
        inside, its = self._effect(within(self.pair, self.strata))
        bias, error = abs(across - inside), self._norm(own)
        is_clear = bias >= CLEAR_Z * self._norm(own - its)
        return bool(bias > (SOME_BIAS if is_clear else LARGE_BIAS) * error)

    @property
    def has_odd_effect(self) -> bool:
        """Rows that were lost for their outcomes show as an effect in their segment alone."""
        inside = self.strata == self.odd
        pair = within(self.pair, self.strata)
        (first, own), (second, its) = (self._effect(pair, rows) for rows in (inside, ~inside))
        has_both = all(np.ptp(pair.arm[rows]) for rows in (inside, ~inside) if rows.any())
        return has_both and abs(first - second) > ODD_EFFECT_Z * self._norm(own - its)

    def looks_lost(self, chance: float | None) -> bool:
        """A later column moves rows between strata. A loss leaves the others at their chance."""
        gap = self.gap if chance is None else self.pair.arm - chance
        rest = gap[self.strata != self.odd]
        return bool(len(rest) and rest.sum() ** 2 / len(rest) < gap.sum() ** 2 / len(gap))

    def _by_stratum(self) -> tuple[Floats, Floats]:
        spread = self.pair.propensity.prod(axis=1)
        return np.bincount(self.strata, self.gap) + 0.0, np.bincount(self.strata, spread) + 1e-12

    def _effect(self, pair: Sample, rows: Mask | bool = True) -> tuple[float, Floats]:
        """With each row's influence on it."""
        size = rows * (np.ones(len(pair)) if pair.size is None else pair.size)
        gap, total = size * (pair.arm - pair.propensity[:, 1]), max(float(size.sum()), 1e-300)
        outcome, arm = (each - size @ each / total for each in (pair.outcome, pair.arm))
        effect = gap @ outcome / (scale := max(float(gap @ arm), 1e-300))
        return float(effect), gap * (outcome - effect * arm) / scale

    def _norm(self, influence: Floats) -> float:
        cluster = self.pair.cluster
        return float(
            np.linalg.norm(influence if cluster is None else np.bincount(cluster, influence))
        )


def worst_pair(sample: Sample, strata: Ints) -> tuple[int, Comparison]:
    """The treated arm whose share differs most between the strata."""
    each = [Comparison(pair, strata[rows]) for rows, pair in sample.pairs()]
    at = int(np.argmax([own.explained for own in each]))
    return at + 1, each[at]
