"""The search: fit the estimator and grow the tree. Only discovery rows get here."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from r2p_cli.arrays import Floats, Ints, Mask
from r2p_cli.estimators import registry
from r2p_cli.estimators.base import Fit, Sample, contrast, is_nearly_exact, observed
from r2p_cli.estimators.effects_only import effects_only
from r2p_cli.estimators.regression import winsorize
from r2p_cli.inference.contrasts import searched_contrasts
from r2p_cli.inference.scores import Scores, inverse_propensity
from r2p_cli.model.records import Settings
from r2p_cli.progress import SILENT, Progress
from r2p_cli.search.criteria import ConfidentHomogeneity, Criterion, SquaredError
from r2p_cli.search.effect_test import Homogeneity, HomogeneityTest
from r2p_cli.search.grower import TopDown, code_columns
from r2p_cli.search.paper.stopping import RelativeGain, ScoreTest, StoppingRule
from r2p_cli.search.splitter import Splitter
from r2p_cli.search.tree import Node, grow
from r2p_cli.study.passes.sampling import assign_folds
from r2p_cli.study.sample_size import can_estimate

# Cross-fitting is repeated, and its predictions averaged, where the seed could sway the result.
REPEAT_UP_TO_CELLS, REPEAT_MORE_UP_TO_CELLS = 120_000, 60_000
REPEATS, MORE_REPEATS = 2, 6
HOPELESS, NEAR = 5, 4  # multiples of alpha


@dataclass(frozen=True)
class Search:
    estimator: object  # a built-in one's name, or a custom model
    prefit: bool
    settings: Settings
    by_tests: bool  # whether tests grow the tree, or the estimator alone
    columns: int  # so many of the first may be split on
    modelled: list[int]  # the columns that the estimator sees
    least_size: int | None = None  # may replace a default `min_size` that leaves no rule

    def fit(self, sample: Sample) -> Fit:
        return registry.fit_on_columns(sample, self.modelled, self.estimator, self.prefit)


@dataclass(frozen=True)
class Discovery:
    fit: Fit
    tree: Node
    repeats: int = 1
    test: HomogeneityTest | None = None
    p_value: float | None = None


def discovery_sample(sample: Sample, rows: Mask, rng: np.random.Generator) -> Sample:
    if rows.all():
        return sample
    chosen = sample.take(np.flatnonzero(rows))
    return replace(chosen, fold=assign_folds(chosen.arm, chosen.cluster, rng))


def discover(
    sample: Sample, size: Floats | None, search: Search, progress: Progress = SILENT
) -> Discovery:
    """`size` has the rows' weights, if any."""
    progress("Fitting the estimator")
    fit = search.fit(sample)
    if not search.columns:
        return Discovery(fit, Node())
    progress("Growing the tree")
    settings, features = search.settings, sample.features
    values, levels = features.values[:, : search.columns], features.search_levels[: search.columns]
    if not search.by_tests:
        criterion, accepts = _rules_of_growth(sample, fit, settings, search.columns)
        with ThreadPoolExecutor(sample.threads) as pool:
            splitter = Splitter(values, levels, criterion, settings.min_size, pool)
            tree = grow(splitter, accepts, settings.max_depth, settings.max_subgroups)
        return Discovery(fit, tree, test=_Tester(sample, size, search).test(fit.out_of_sample))
    fit, repeats, test, result = _Tester(sample, size, search).repeated(fit)
    if result.p_value > settings.alpha:
        return Discovery(fit, Node(), repeats, test, result.p_value)

    def is_enough(rows: Ints) -> bool:
        return sample.cluster is None or can_estimate(sample.arm, sample.cluster, rows, sample.arms)

    sees_all = search.estimator != "constant" and len(search.modelled) == len(features.levels)
    is_relevant = settings.scale == "absolute" and sees_all
    predicted = effects_only(fit.predictor).predict(features) if is_relevant else None
    tree = TopDown(values, levels, test, predicted, settings, is_enough, search.least_size).grow(
        result
    )
    return Discovery(fit, tree, repeats, test, result.p_value)


class _Tester:
    def __init__(self, sample: Sample, size: Floats | None, search: Search) -> None:
        self.sample, self.size, self.search, features = sample, size, search, sample.features
        self.columns = code_columns(
            features.values[:, : search.columns],
            features.search_levels[: search.columns],
            sample.threads,
        )

    def test(self, predicted: Floats) -> HomogeneityTest:
        sample, settings = self.sample, self.search.settings
        residual = sample.outcome - observed(predicted, sample.arm)
        weight = inverse_propensity(sample.propensity, sample.arm)
        scores = Scores(predicted, residual, sample.arm, weight, sample.cluster, self.size)
        contrasts = searched_contrasts(sample.arms, settings.scale == "relative")
        # The flips do not follow --seed: they are a matter of arithmetic, not of the design.
        return HomogeneityTest(
            self.columns, scores, contrasts, np.random.default_rng(0), sample.threads
        )

    def repeated(self, fit: Fit) -> tuple[Fit, int, HomogeneityTest, Homogeneity]:
        sample, search, predictions = self.sample, self.search, [fit.out_of_sample]
        while True:
            test = self.test(average := np.mean(predictions, axis=0))
            result = test.at_root(search.settings.alpha)
            if len(predictions) >= (wanted := self._repeats(average, result.p_value)):
                return replace(fit, out_of_sample=average), len(predictions), test, result
            for number in range(len(predictions), wanted):
                rng = np.random.default_rng([sample.seed, 3, number])
                other = replace(
                    sample,
                    fold=assign_folds(sample.arm, sample.cluster, rng),
                    seed=int(rng.integers(2**31)),
                )
                predictions.append(search.fit(other).out_of_sample)

    def _repeats(self, predicted: Floats, p_value: float) -> int:
        search, cells = self.search, self.sample.features.values.size
        is_fixed = search.prefit or search.estimator in ("constant", "gp")
        odds = p_value / search.settings.alpha
        if is_fixed or cells > REPEAT_UP_TO_CELLS or odds > HOPELESS:
            return 1
        if 1 / NEAR <= odds <= NEAR / 2:
            return MORE_REPEATS if cells <= REPEAT_MORE_UP_TO_CELLS else REPEATS
        return 1 if is_nearly_exact(predicted, self.sample) else REPEATS


def _rules_of_growth(
    sample: Sample, fit: Fit, settings: Settings, columns: int
) -> tuple[Criterion, StoppingRule]:
    residual = sample.outcome - observed(fit.out_of_sample, sample.arm)
    # The final model is one function of the covariates; the fold models differ by their noise.
    estimate = contrast(fit.predictor.predict(sample.features))
    criterion: Criterion = SquaredError(estimate, sample.arm, sample.arms)
    if settings.lambda_ is not None and settings.beta is not None:
        criterion = ConfidentHomogeneity(
            estimate, sample.arm, sample.arms, np.abs(residual),
            settings.lambda_, settings.alpha, settings.beta,
        )  # fmt: skip
    if settings.criterion == "paper":
        return criterion, RelativeGain(settings.gamma)
    weighted = winsorize(residual) * inverse_propensity(sample.propensity, sample.arm)
    by_arm = fit.out_of_sample + np.eye(sample.arms)[sample.arm] * weighted[:, None]
    return criterion, ScoreTest(settings.gamma, estimate, contrast(by_arm), sample.cluster, columns)
