"""CT-A, CCT, CT-H and CT-L, with the settings in the paper's appendix."""

import math
from dataclasses import dataclass

import numpy as np

from benchmarks.paper import pruning
from benchmarks.paper.causal_tree import (
    Criterion,
    Moments,
    Tree,
    adaptive,
    generalizing,
    grow,
    honest,
)
from r2p_cli.arrays import Floats, Ints, Mask

ARM_LEVEL = math.sqrt(0.95)
UNLIMITED_DEPTH = 50
PRUNINGS = ("appendix", "cross-validation", "difference", "none")
TESTS = {"appendix": pruning.either_has_an_effect, "difference": pruning.effects_differ}


@dataclass(frozen=True)
class Recipe:
    criterion: Criterion
    min_size: int  # building rows per arm in a leaf
    aside: str | None  # what half of the rows is kept for: calibration, estimation or validation
    loss: pruning.Loss = pruning.adaptive_loss  # in cross-validation


RECIPES = {
    "CCT": Recipe(adaptive, 10, "calibration"),
    "CT-A": Recipe(adaptive, 20, None),
    "CT-H": Recipe(honest, 10, "estimation", pruning.honest_loss),
    "CT-L": Recipe(generalizing, 10, "validation"),
}


@dataclass(frozen=True)
class Baseline:
    tree: Tree
    means: Floats  # (leaves, 2)
    half_widths: Floats  # of each leaf's interval for an individual's effect


def fit_baseline(
    name: str,
    x: Floats,
    arm: Ints,
    outcome: Floats,
    seed: int,
    max_depth: int = UNLIMITED_DEPTH,
    pruned_by: str = "appendix",
) -> Baseline:
    recipe = RECIPES[name]
    aside = _half_of_each_arm(arm, seed) if recipe.aside else np.zeros(len(arm), bool)
    tree = _pruned(recipe, pruning.Rows(x, arm, outcome), aside, seed, max_depth, pruned_by)
    estimating = aside if recipe.aside == "estimation" else ~aside
    leaf, means, half_widths = tree.place(x), [], []
    for number in range(tree.leaves):
        inside = leaf == number
        moments = Moments.of(arm[inside & estimating], outcome[inside & estimating])
        means.append(moments.mean)
        if recipe.aside == "calibration":
            residual = np.abs(outcome - moments.mean[arm])
            half_widths.append(
                sum(_quantile(residual[inside & aside & (arm == a)]) for a in (0, 1))
            )
        else:  # the paper gives no formula; a normal prediction interval has its widths
            half_widths.append(pruning.Z_95 * math.sqrt(moments.variance.sum()))
    return Baseline(tree, np.array(means), np.array(half_widths))


class HonestTree:
    """CT-H as a custom model for r2p: all it takes is `fit` and `predict_outcomes`."""

    def __init__(self, seed: int = 0) -> None:
        self.seed = seed

    def fit(self, X: Floats, treatment: Ints, outcome: Floats) -> None:
        self.fitted = fit_baseline("CT-H", X, treatment, outcome, self.seed, pruned_by="difference")

    def predict_outcomes(self, X: Floats) -> tuple[Floats, Floats]:
        means = self.fitted.means[self.fitted.tree.place(X)]
        return means[:, 0], means[:, 1]


def _pruned(
    recipe: Recipe, rows: pruning.Rows, aside: Mask, seed: int, max_depth: int, way: str
) -> Tree:
    def grow_on(chosen: Mask) -> Tree:
        own, limits = rows.take(chosen), (recipe.min_size, max_depth)
        return grow(own.x, own.arm, own.outcome, aside[chosen], recipe.criterion, *limits)

    if way == "cross-validation":
        fold = _folds(rows.arm, aside, seed)
        return pruning.by_cross_validation(grow_on, rows, fold, recipe.loss)
    tree = grow_on(np.ones(len(aside), bool))
    return tree if way == "none" else pruning.by_test(tree, TESTS[way])


def _folds(arm: Ints, aside: Mask, seed: int) -> Ints:
    """Each arm's building rows, dealt out evenly. The rows set aside get -1."""
    shuffled = np.lexsort([np.random.default_rng([seed, 1]).random(len(arm)), arm, aside])
    return np.where(aside, -1, np.argsort(shuffled) % pruning.FOLDS)


def _half_of_each_arm(arm: Ints, seed: int) -> Mask:
    shuffled = np.lexsort([np.random.default_rng(seed).random(len(arm)), arm])
    return np.isin(np.arange(len(arm)), shuffled[::2])


def _quantile(residuals: Floats) -> float:
    """The conformal quantile, or the largest residual where there are too few for it."""
    rank = min(math.ceil((len(residuals) + 1) * ARM_LEVEL), len(residuals))
    return float(np.sort(residuals)[rank - 1])
