"""The arms' mean outcomes in disjoint groups of rows, by augmented inverse propensity weighting.

A mean is the mean prediction, corrected by that arm's weighted mean residual. Weights are
normalized within the arm (Hájek), so a chance excess of one arm in a group adds no noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from r2p_cli.arrays import Floats
from r2p_cli.inference.contrasts import Contrast
from r2p_cli.inference.estimate import Estimate, satterthwaite
from r2p_cli.inference.sums import Sums, split_terms

MAX_LEVERAGE = 0.99  # a unit that is a whole arm has 1, and would divide by zero
# Of a small group's variance, in a test: how far it is raised towards the typical one, and by how
# many rare large values at most. With one, skewed times in groups of 20 rows pass a level of 6%.
MODERATION, MOST_OUTLIERS = 0.5, 2


@dataclass(frozen=True)
class ArmMeans:
    value: Floats  # (groups, cells)
    covariance: Floats  # of the values, flattened
    groups: list["_Group"]

    @classmethod
    def of(
        cls, sums: Sequence[Sums], outlier: Floats | float = 0.0, lever: int | None = None
    ) -> "ArmMeans":
        """`outlier` comes from `outlier_variance`, and `lever` from the contrast."""
        return cls._joined([_Group(each, outlier, lever) for each in sums])

    @classmethod
    def moderated(
        cls, sums: Sequence[Sums], outlier: Floats | float, lever: int | None = None
    ) -> "ArmMeans":
        """For a test that groups differ, some of which may be small.

        A small arm that by chance has no event, or no large value, shows both an extreme mean and
        little variance. So a variance under that of the same arm in all groups is raised, but no
        further than a few such values explain: large groups keep their own. The floor that `of`
        gives every group would leave a test of skewed outcomes almost no power.
        """
        plain = [_Group(each, 0.0, lever) for each in sums]
        variances = np.array([group.arm_variances for group in plain])
        rows = np.array([group.effective_rows for group in plain])
        typical = np.average(variances * rows, axis=0, weights=rows) / rows
        lacking = MODERATION * (typical - variances) / [group.per_outlier for group in plain]
        outliers = np.clip(lacking, 0, MOST_OUTLIERS * outlier)
        return cls._joined([_Group(*each, lever) for each in zip(sums, outliers, strict=True)])

    @classmethod
    def _joined(cls, groups: list["_Group"]) -> "ArmMeans":
        covariance, cells = block_diag(*(g.covariance for g in groups)), len(groups[0].value)
        # Disjoint groups are independent, unless clusters span them.
        for first, second in combinations(range(len(groups)), 2):
            rows, columns = (slice(at * cells, (at + 1) * cells) for at in (first, second))
            covariance[rows, columns] = groups[first].shared_with(groups[second])
            covariance[columns, rows] = covariance[rows, columns].T
        return cls(np.array([group.value for group in groups]), covariance, groups)

    @property
    def sizes(self) -> Floats:
        return np.array([group.sums.size for group in self.groups])

    def as_mean_of(self, parts: "ArmMeans") -> "ArmMeans":
        """This one group's means, as the average of its parts'.

        They differ because each part normalizes its own weights, which also evens out the arms
        between the parts. The parts came from a search, so the change adds to the error.
        """
        value = np.average(parts.value, axis=0, weights=parts.sizes, keepdims=True)
        change = value - self.value
        return replace(self, value=value, covariance=self.covariance + change.T @ change)

    def moved_like(self, wider: "ArmMeans") -> "ArmMeans":
        """With the values and covariance of the same groups' first cells there."""
        cells = np.arange(wider.value.size).reshape(wider.value.shape)[:, : self.value.shape[1]]
        covariance = wider.covariance[np.ix_(cells.ravel(), cells.ravel())]
        return replace(self, value=wider.value.take(cells), covariance=covariance)

    def is_defined(self, contrast: Contrast) -> bool:
        return all(map(contrast.is_defined, self.value))

    def effect(self, group: int, contrast: Contrast) -> Estimate:
        return self.combined(np.eye(len(self.groups))[[group]], [contrast])

    def combined(self, weights: Floats, contrasts: Sequence[Contrast]) -> Estimate:
        """A weighted sum of effects, such as the difference of two: a line for each contrast."""
        value, gradient = 0.0, np.zeros(self.value.shape)
        for line, contrast in zip(weights, contrasts, strict=True):
            for at in np.flatnonzero(line):
                value += line[at] * contrast.value(self.value[at])
                gradient[at] += line[at] * contrast.gradient(self.value[at])
        variance = max(float(gradient.ravel() @ self.covariance @ gradient.ravel()), 0.0)
        used = [(group, g) for group, g in zip(self.groups, gradient, strict=True) if g.any()]
        parts = [(float(g @ group.covariance @ g), group.df(g)) for group, g in used]
        df = parts[0][1] if len(parts) == 1 else satterthwaite(parts)
        if self.groups[0].sums.clusters is not None:  # the same ones may stand behind every term
            df = min(df, max((own for _, own in parts), default=1.0))
        return Estimate(float(value), variance, df)

    def effect_covariance(self, contrasts: Sequence[Contrast]) -> Floats:
        """Of the groups' effects, with each group's contrasts side by side."""
        gradients = block_diag(*([c.gradient(means) for c in contrasts] for means in self.value))
        covariance = gradients @ self.covariance @ gradients.T
        np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), 0))
        return covariance


class _Group:
    def __init__(self, sums: Sums, outlier: Floats | float, lever: int | None) -> None:
        self.sums, units = sums, sums.root if sums.units is None else sums.units
        size, predicted, weight, residual = split_terms(sums.total)
        _, _, own_weight, own_residual = split_terms(units)
        self.value, share = predicted / size + residual / weight, own_weight / weight
        # A unit drags the mean towards itself, which hides part of its residual (HC2, CR2).
        leverage = np.minimum(_squares(share) if sums.units is None else share, MAX_LEVERAGE)
        from_residuals = (own_residual - share * residual) / weight / np.sqrt(1 - leverage)
        self.effective_rows = 1 / _squares(split_terms(sums.root)[2] / weight)
        self.per_outlier = 1 / (self.effective_rows * np.resize(sums.rows, len(weight)))
        floors = outlier * self.per_outlier
        from_predictions, self._most_df = self._from_predictions(units), np.inf
        if lever is not None and sums.units is not None:
            pull = np.maximum(split_terms(units)[1][:, lever], 1e-300)
            pull /= pull.sum()
            from_predictions /= np.sqrt(1 - np.minimum(pull, MAX_LEVERAGE))[:, None]
            self._most_df = max(1 / _squares(pull) - 1, 1.0)
        self.influence = from_predictions + from_residuals
        self.covariance = self.influence.T @ self.influence + np.diag(floors)
        self.arm_variances = _squares(from_residuals) + floors
        self._arm_df = 1 / _squares(share) - 1
        if sums.clusters is not None:
            self._most_df = min(self._most_df, max(1 / _squares(units[:, 0] / size) - 1, 1.0))

    def df(self, gradient: Floats) -> float:
        predicted = _squares(self._from_predictions(self.sums.root) @ gradient), self.sums.n - 1
        arms = zip(gradient**2 * self.arm_variances, self._arm_df, strict=True)
        return float(min(satterthwaite([predicted, *arms]), self._most_df))

    def shared_with(self, other: "_Group") -> Any:
        if self.sums.clusters is None or other.sums.clusters is None:
            return 0.0
        _, own, others = np.intersect1d(self.sums.clusters, other.sums.clusters, True, True)
        return self.influence[own].T @ other.influence[others]

    def _from_predictions(self, units: Floats) -> Floats:
        (size, total, _, _), (sizes, predicted, _, _) = map(split_terms, (self.sums.total, units))
        return (predicted - np.outer(sizes, total / size)) / size


def _squares(values: Floats) -> Any:
    return np.square(values).sum(axis=0)
