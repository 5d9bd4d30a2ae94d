"""The search: fit the estimator and grow the tree. Only discovery rows get here."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from r2p_cli.arrays import Floats, Ints, Mask
from r2p_cli.estimators.base import Fit, Sample, is_nearly_exact
from r2p_cli.estimators.effects_only import effects_only
from r2p_cli.inference.contrasts import with_average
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


@dataclass(frozen=True, kw_only=True)
class CrossFit:
    sample: Sample  # the discovery rows in memory
    fit: Fit
    repeats: int = 1
    root: tuple[HomogeneityTest, Homogeneity] | None = None  # where that set the repeats
    first: Floats | None = None  # the predictions before they were averaged with any repeats'

    @property
    def of_first_folds(self) -> Floats:
        return self.fit.out_of_sample if self.first is None else self.first

    @cached_property
    def folds(self) -> list[Ints]:
        return [refolded(self.sample, number).fold for number in range(self.repeats)]


@dataclass(frozen=True, kw_only=True)
class Discovery:
    crossed: CrossFit
    tree: Node
    test: Callable[[], HomogeneityTest] | None = None  # not made until it is wanted
    p_value: float | None = None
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


def cross_fit(sample: Sample, plan: Plan) -> CrossFit:
    """Repeated where the seed could sway a test on these rows alone."""
    fit = plan.fit(sample)
    if plan.columns and plan.settings.grower == "tests" and not plan.streams:
        return _Tester(sample, plan).repeated(fit)
    return CrossFit(sample=sample, fit=fit)


def discover(crossed: CrossFit, plan: Plan, searched: SearchRows | None = None) -> Discovery:
    """On the scores of the `searched` rows, or else on the rows that were cross-fitted."""
    sample, fit, settings, effects = crossed.sample, crossed.fit, plan.settings, None
    if searched:
        test = HomogeneityTest(searched, with_average(plan.searched_contrasts))
        result = test.at_root(settings.alpha)
    elif crossed.root:
        test, result = crossed.root
        if result.p_value <= settings.alpha and plan.guides_cuts:
            effects = effects_only(fit.predictor).predict(sample.features)
    else:
        return _following(crossed, plan)
    grower = TopDown(test, settings, plan.least_size, effects)
    tree = grower.grow(result)
    return Discovery(
        crossed=crossed,
        tree=tree,
        test=lambda: test,
        p_value=result.p_value,
        too_small=grower.is_negligible and not tree.children,
        searched=grower.searched,
    )


def _following(crossed: CrossFit, plan: Plan) -> Discovery:
    if not plan.columns:
        return Discovery(crossed=crossed, tree=Node())
    tester, fit = _Tester(crossed.sample, plan), crossed.fit
    tree = follow_estimator(*tester.columns, crossed.sample, fit, plan.settings)
    return Discovery(crossed=crossed, tree=tree, test=cache(lambda: tester.test(fit.out_of_sample)))


def bootstrap_rng() -> np.random.Generator:
    """The bootstrap does not follow --seed: it is a matter of arithmetic, not of the design."""
    return np.random.default_rng(0)


@dataclass(frozen=True)
class _Tester:
    sample: Sample
    plan: Plan

    @property
    def columns(self) -> tuple[Floats, tuple[int, ...]]:
        features, count = self.sample.features, self.plan.columns
        return features.values[:, :count], features.search_levels[:count]

    @cached_property
    def values(self) -> Values:
        return Values(*self.columns, self.sample.threads)

    def test(self, predicted: Floats) -> HomogeneityTest:
        scores = self.plan.coding.kind.scores(self.sample, predicted)
        searched = self.values.searched(self.plan.rescaling(scores)(scores), bootstrap_rng())
        return HomogeneityTest(searched, with_average(self.plan.searched_contrasts))

    def repeated(self, fit: Fit) -> CrossFit:
        sample, plan, predictions = self.sample, self.plan, [fit.out_of_sample]
        while True:
            test = self.test(average := np.mean(predictions, axis=0))
            result = test.at_root(plan.settings.alpha)
            if len(predictions) >= (wanted := self._repeats(average, result.p_value)):
                fit = replace(fit, out_of_sample=average)
                return CrossFit(
                    sample=sample,
                    fit=fit,
                    repeats=len(predictions),
                    root=(test, result),
                    first=predictions[0],
                )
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
