"""The Qini curve: the gain from treating a share of the rows, in some order.

It comes from sums over groups of rows. Within a group the order is left to chance, so the
curve is straight between the groups' ends.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np

from r2p_cli.arrays import Floats
from r2p_cli.inference.contrasts import Contrast
from r2p_cli.inference.effects import Measure
from r2p_cli.inference.estimate import Estimate
from r2p_cli.inference.means import ArmMeans
from r2p_cli.inference.sums import Sums
from r2p_cli.model.records import Interval

STEPS = 10
SHARES = np.arange(1, STEPS + 1) / STEPS
DRAWS = 400  # in opposite pairs: the bias is then right to a few hundredths of a standard error


@dataclass(frozen=True)
class QiniCurve:
    """At each of `SHARES`. The area lies between either curve and that of a random order."""

    raising: list[Interval]  # the rise in the outcome, highest effects first
    lowering: list[Interval]  # its fall, lowest effects first
    area: Estimate


@dataclass(frozen=True)
class QiniEstimator:
    """Values orders of the rows, for one treated arm."""

    measure: Measure
    contrast: Contrast
    overall: Estimate
    units: float  # independent ones: rows, or the effective number of clusters

    def of_ranked(self, groups: Sequence[Sums], crossed: float = 0.0) -> QiniCurve:
        """The groups come highest first, and no row's own outcome had a say in its place.

        `crossed` is the share of rows that were cross-fitted. Each of those helped to rank the
        others, so any two of them agree by chance twice over. Where the ranking is all noise, that
        doubles the variance of its lead over a random order, and it can do no more than that.
        """
        if len(groups) < 2:
            return self.of_chance()
        tops, rests = accumulate(groups[:-1]), list(accumulate(groups[:0:-1]))[::-1]
        shares, highest, lowest = [], [], []
        for top, rest in zip(tops, rests, strict=True):
            means, share = self.measure.means([top, rest]), top.size / (top.size + rest.size)
            lead = self._sum(means, share * (1 - share) * np.array([1, -1]))
            more = crossed * lead.variance + self._from_shares(lead.value, share)
            shares.append(share)
            highest.append(_widened(self._sum(means, np.array([share, 0])), more))
            lowest.append(_widened(self._sum(means, np.array([0, share - 1])), more))
        # The allowance for an outlier that the rows lack is made once, not once in each group.
        means = replace(self.measure, outlier=self.measure.outlier / len(groups)).means([*groups])
        area = self._sum(means, _area_weights(means.sizes / means.sizes.sum()))
        return QiniCurve(
            self._through(shares, highest, 1),
            self._through([1 - share for share in shares[::-1]], lowest[::-1], -1),
            _widened(area, crossed * area.variance + area.value**2 / self.units),
        )

    def of_chance(self) -> QiniCurve:
        nothing = Estimate(0.0, 0.0, self.overall.df)
        return QiniCurve(self._through([], [], 1), self._through([], [], -1), nothing)

    def of_estimated(self, means: ArmMeans, observed: ArmMeans, shares: Floats) -> QiniCurve:
        """Groups in the order of their own estimates, less the optimism of such an order.

        `means` are corrected for any search that found the groups, and `observed` are not.
        """
        if len(shares) < 2:
            return self.of_chance()
        effects = np.array([self.contrast.value(own) for own in means.value])
        optimism = _optimism(effects, observed.effect_covariance([self.contrast]), shares)
        taken, curves = _taken(effects, shares), []
        for sign, weights, biases in (
            (1, taken[:-1], optimism[:-1]),
            (-1, shares - taken[-2::-1], optimism[-2::-1]),
        ):
            points = []
            for share, own, bias in zip(SHARES, weights, biases, strict=False):
                lead = max(sign * (own - share * shares) @ effects - bias, 0.0)
                gain = replace(
                    self._sum(means, own), value=sign * share * self.overall.value + lead
                )
                points.append(_widened(gain, bias**2 + self._from_shares(lead, share)))
            curves.append(self._through(SHARES[:-1].tolist(), points, sign))
        area = self._sum(means, (taken - np.outer(SHARES, shares)).mean(axis=0))
        area = replace(area, value=max(area.value - float(optimism.mean()), 0.0))
        more = float(optimism.mean()) ** 2 + area.value**2 / self.units
        return QiniCurve(curves[0], curves[1], _widened(area, more))

    def _sum(self, means: ArmMeans, weights: Floats) -> Estimate:
        return means.combined(weights[None], [self.contrast])

    def _from_shares(self, lead: float, share: float) -> float:
        """The variance from where the cut falls, if the effect there lies midway."""
        return lead**2 / (4 * share * (1 - share) * self.units)

    def _through(self, shares: list[float], gains: list[Estimate], sign: int) -> list[Interval]:
        """From no one, through these points, to everyone."""
        gains = [*gains, replace(self.overall, value=sign * self.overall.value)]
        level = self.measure.alpha / len(self.measure.contrasts)
        knots = np.array([(0, 0, 0), *((each.value, *each.interval(level)) for each in gains)])
        lines = np.column_stack([np.interp(SHARES, [0, *shares, 1], own) for own in knots.T])
        return [Interval(*line) for line in lines.tolist()]


def _widened(estimate: Estimate, variance: float) -> Estimate:
    return Estimate(float(estimate.value), estimate.variance + float(variance), estimate.df)


def _area_weights(shares: Floats) -> Floats:
    return shares * (0.5 - shares.cumsum() + shares / 2)


def _taken(effects: Floats, shares: Floats) -> Floats:
    """As (..., SHARES, groups): how much of the table each group gives, highest effects first."""
    order = np.argsort(-effects, axis=-1, kind="stable")
    ahead = np.take_along_axis(shares[order].cumsum(axis=-1), order.argsort(axis=-1), -1) - shares
    return np.clip(SHARES[:, None] - ahead[..., None, :], 0, shares)


def _optimism(effects: Floats, covariance: Floats, shares: Floats) -> Floats:
    """A parametric bootstrap of the noise that is counted as gain, at each share."""
    values, vectors = np.linalg.eigh(covariance)
    normal = np.random.default_rng(0).standard_normal((DRAWS // 2, len(effects)))
    noise = np.vstack([normal, -normal]) @ (vectors * np.sqrt(values.clip(0))).T
    return np.einsum("dsg,dg->s", _taken(effects + noise, shares), noise).clip(0) / DRAWS
