"""How strong a hidden confounder would have to be to explain an estimate away.

One that explains the shares y and t of what is left in the outcome and in the treatment biases an
estimate by at most reach * sqrt(y t / (1 - t)). See Cinelli and Hazlett (2020) for a regression,
and Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis (2022) for doubly robust scores.
"""

from dataclasses import dataclass, replace

import numpy as np

from r2p_cli.arrays import Floats, Ints
from r2p_cli.estimators.base import Features, Sample
from r2p_cli.estimators.basis import Basis, thinned
from r2p_cli.estimators.tilting import tilting
from r2p_cli.estimators.within_groups import demeaned
from r2p_cli.inference.contrasts import Contrast
from r2p_cli.inference.scores import Scores

MOST_TERMS = 200  # of a wider table, those that go most with both: the time grows as their square
RIDGE = 1e-6  # per row: only so that columns that repeat each other leave a solution


@dataclass(frozen=True)
class Linearized:
    """An estimate in some rows, as a weighted sum of their outcomes."""

    weights: float  # the sum of their squares, each over its row's size: of the Riesz representer
    residuals: float  # the sum of their squares, each times its row's size

    @classmethod
    def of_rows(cls, weight: Floats, residual: Floats, sizes: Floats) -> "Linearized":
        return cls(float(weight**2 @ (1 / sizes)), float(residual**2 @ sizes))

    @classmethod
    def of(cls, scores: Scores, contrast: Contrast, sample: Sample) -> "Linearized":
        """Cautious propensities understate the weights, so those get the debiased estimate too."""
        centre = scores.centre()
        gradient = contrast.gradient(centre.means)[: scores.arms]
        weight = (gradient * centre.per_weight)[scores.arm] * scores.weights
        seen = cls.of_rows(weight, scores.within_blocks().residual[:, 0], scores.untilted_sizes)
        if not (sample.is_weighted and sample.has_all_chances and sample.propensity.all()):
            return seen
        in_each_arm = tilting(sample.population, sample.propensity)[:, None] / sample.propensity
        due = (scores.sizes @ in_each_arm / centre.size) @ (gradient**2 * centre.per_weight)
        return replace(seen, weights=max(seen.weights, float(2 * due - seen.weights)))

    @classmethod
    def of_influence(cls, scores: Scores, contrast: Contrast) -> "Linearized":
        """For an estimate that is no sum of outcomes, as if their noise were alike in all rows."""
        scores = scores.within_blocks()
        influence = contrast.influence(scores, centre := scores.centre()) / centre.size
        return cls.of_rows(influence, np.ones(len(scores)), scores.untilted_sizes)


def reach(parts: list[Linearized], whole: Linearized) -> float:
    """Of one estimate, or of the gap between those in two disjoint `parts` of the `whole`."""
    return float(np.sqrt(sum(each.weights for each in parts) * whole.residuals))


def robustness_value(estimate: float, reach: float) -> float:
    """The share of both at which the bias can be as large as the estimate."""
    return _equal_share((estimate / reach) ** 2) if reach > 0 else float(estimate != 0)


def strength(of_treatment: Floats, of_outcome: Floats) -> Floats:
    """The one share of both that could bias as much as these two."""
    squared = of_treatment * of_outcome / np.maximum(1 - of_treatment, 1e-12)
    return np.array(list(map(_equal_share, squared)))


def _equal_share(squared: float) -> float:
    """The root of r² / (1 - r) = squared, in a form that loses no digits."""
    return float(2 / (1 + np.sqrt(1 + 4 / squared))) if squared > 1e-300 else 0.0


def partial_shares(
    features: Features, treatment: Floats, outcome: Floats, block: Ints | None
) -> tuple[Floats, Floats]:
    """What each covariate explains of what the others leave: of the treatment, and of the outcome.

    By least squares with bends, within any blocks, and beyond what as many terms would by chance.
    """
    basis = Basis.learn(features, has_products=False)
    rows = thinned(np.arange(len(features)) if block is None else block, basis.width)
    group = np.zeros(len(rows), int) if block is None else block[rows]
    group = np.unique(group, return_inverse=True)[1]
    both = np.column_stack([treatment[rows], outcome[rows]])
    terms, both = (demeaned(each, group) for each in (basis.terms(features.take(rows)), both))
    free = len(rows) - group.max() - 1
    both /= both.std(axis=0) + 1e-300
    with_both = np.abs(terms.T @ both).prod(axis=1)
    kept = np.argsort(-with_both, kind="stable")[: min(MOST_TERMS, max(free // 2, 1))]
    kept = kept[terms[:, kept].std(axis=0) > RIDGE]  # a trait of whole blocks explains nothing
    lines = np.column_stack([terms[:, kept], both])
    products, source, count = lines.T @ lines, basis.source[kept], len(features.levels)
    products += RIDGE * len(rows) * np.eye(len(products))
    return (
        _explained(products[:-1, :-1], source, count, free),
        _explained(products, source, count, free),
    )


def _explained(products: Floats, source: Ints, count: int, free: int) -> Floats:
    """Of the last line of these cross-products, by the terms of each source."""
    inverse = np.linalg.inv(products[:-1, :-1])
    slopes = inverse @ products[:-1, -1]
    left, shares = products[-1, -1] - slopes @ products[:-1, -1], np.zeros(count)
    by_chance = left / max(free - len(slopes), 1)
    for column in np.unique(source):
        own = np.flatnonzero(source == column)
        gain = slopes[own] @ np.linalg.solve(inverse[np.ix_(own, own)], slopes[own])
        shares[column] = (gain - len(own) * by_chance) / (gain + left)
    return shares.clip(0, 1)
