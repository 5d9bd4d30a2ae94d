"""The search: fit the estimator and grow the tree. Only discovery rows get here."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from r2p_cli.arrays import Floats, Ints, Mask
from r2p_cli.estimators.base import Fit, Sample, is_nearly_exact
from r2p_cli.estimators.effects_only import effects_only
from r2p_cli.inference.contrasts import with_average
from r2p_cli.progress import SILENT, Progress
from r2p_cli.search.effect_test import Homogeneity, HomogeneityTest
from r2p_cli.search.grower import TopDown
from r2p_cli.search.in_memory import Values
from r2p_cli.search.paper.following import follow_estimator
from r2p_cli.search.plan import Plan
from r2p_cli.search.rows import SearchRows
from r2p_cli.search.tree import Node
from r2p_cli.study.passes.sampling import assign_folds

# Cross-fitting is repeated, and its predictions averaged, where the seed could sway the result.
REPEAT_UP_TO_CELLS, REPEAT_MORE_UP_TO_CELLS = 120_000, 60_000
REPEATS, MORE_REPEATS = 2, 6  # k of them cut the folds' part in the variance k-fold
HOPELESS, NEAR = 5, 4  # multiples of alpha
OVERWHELMING = 1e-20  # a p-value, of z over 9: the folds move a z by far less than 1


@dataclass(frozen=True)
class Discovery:
    fit: Fit
    tree: Node
    repeats: int = 1
    test: Callable[[], HomogeneityTest] | None = None  # not made until it is wanted
    p_value: float | None = None
    folds: tuple[Ints, ...] = ()  # of each repeat
    too_small: bool = False  # whether the effect varies, but too little for a rule
    searched: SearchRows | None = None  # the scores, where a test grew the tree


def discovery_sample(sample: Sample, rows: Mask, rng: np.random.Generator) -> Sample:
    if rows.all():
        return sample
    chosen = sample.take(np.flatnonzero(rows))
    return replace(chosen, fold=assign_folds(chosen.arm, chosen.cluster, rng))


def refolded(sample: Sample, number: int) -> Sample:
    """For that repeat of the cross-fitting."""
    if not number:
        return sample
    rng = np.random.default_rng([sample.seed, 3, number])
    fold = assign_folds(sample.arm, sample.cluster, rng)
    return replace(sample, fold=fold, seed=int(rng.integers(2**31)))


def discover(sample: Sample, plan: Plan, progress: Progress = SILENT) -> Discovery:
    """Where the rest of a large table searches too, this only fits the estimator."""
    progress("Fitting the estimator")
    fit, settings, features = plan.fit(sample), plan.settings, sample.features
    if not plan.columns or plan.streams:
        return Discovery(fit, Node())
    progress("Growing the tree")
    values, levels = features.values[:, : plan.columns], features.search_levels[: plan.columns]
    tester = _Tester(sample, plan, Values(values, levels, sample.threads))
    if settings.grower != "tests":
        tree = follow_estimator(values, levels, sample, fit, settings)
        return Discovery(fit, tree, test=cache(lambda: tester.test(fit.out_of_sample)))
    fit, repeats, test, result = tester.repeated(fit)
    is_guided = result.p_value <= settings.alpha and plan.guides_cuts
    effects = effects_only(fit.predictor).predict(features) if is_guided else None
    return _grown(Discovery(fit, Node(), repeats), test, result, plan, effects)


def discover_in(searched: SearchRows, fitted: Discovery, plan: Plan) -> Discovery:
    """On rows that have their scores already."""
    test = HomogeneityTest(searched, with_average(plan.contrasts))
    return _grown(fitted, test, test.at_root(plan.settings.alpha), plan)


def _grown(
    fitted: Discovery,
    test: HomogeneityTest,
    result: Homogeneity,
    plan: Plan,
    effects: Floats | None = None,
) -> Discovery:
    grower = TopDown(test, plan.settings, plan.least_size, effects)
    tree, p_value = grower.grow(result), result.p_value
    too_small = grower.is_negligible and not tree.children
    tested = replace(fitted, test=lambda: test, p_value=p_value, searched=grower.searched)
    return replace(tested, tree=tree, too_small=too_small)


def bootstrap_rng() -> np.random.Generator:
    """The bootstrap does not follow --seed: it is a matter of arithmetic, not of the design."""
    return np.random.default_rng(0)


@dataclass(frozen=True)
class _Tester:
    sample: Sample
    plan: Plan
    values: Values

    def test(self, predicted: Floats) -> HomogeneityTest:
        scores = self.plan.coding.kind.scores(self.sample, predicted)
        searched = self.values.searched(scores, bootstrap_rng())
        return HomogeneityTest(searched, with_average(self.plan.contrasts))

    def repeated(self, fit: Fit) -> tuple[Fit, int, HomogeneityTest, Homogeneity]:
        sample, plan, predictions = self.sample, self.plan, [fit.out_of_sample]
        while True:
            test = self.test(average := np.mean(predictions, axis=0))
            result = test.at_root(plan.settings.alpha)
            if len(predictions) >= (wanted := self._repeats(average, result.p_value)):
                return replace(fit, out_of_sample=average), len(predictions), test, result
            for number in range(len(predictions), wanted):
                predictions.append(plan.fit(refolded(sample, number)).out_of_sample)

    def _repeats(self, predicted: Floats, p_value: float) -> int:
        plan, cells = self.plan, self.sample.features.values.size
        is_fixed = plan.prefit or plan.estimator in ("constant", "gp")
        odds = p_value / plan.settings.alpha
        if is_fixed or cells > REPEAT_UP_TO_CELLS or odds > HOPELESS or p_value < OVERWHELMING:
            return 1
        if 1 / NEAR <= odds <= NEAR / 2:
            return MORE_REPEATS if cells <= REPEAT_MORE_UP_TO_CELLS else REPEATS
        return 1 if is_nearly_exact(predicted, self.sample) else REPEATS
