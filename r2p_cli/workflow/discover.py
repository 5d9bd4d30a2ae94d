"""The search: fit the estimator and grow the tree. Only discovery rows get here."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from r2p_cli.arrays import Mask
from r2p_cli.estimators import registry
from r2p_cli.estimators.base import Fit, Sample, contrast, observed
from r2p_cli.estimators.regression import winsorize
from r2p_cli.inference.scores import Scores, inverse_propensity
from r2p_cli.model.records import Settings
from r2p_cli.partition.criteria import ConfidentHomogeneity, Criterion, SquaredError
from r2p_cli.partition.grower import Node, grow
from r2p_cli.partition.splitter import Splitter
from r2p_cli.partition.stopping import RelativeGain, ScoreTest, StoppingRule
from r2p_cli.study.sampling import assign_folds
from r2p_cli.workflow.progress import Progress, silent


@dataclass(frozen=True)
class Search:
    estimator: object  # a built-in one's name, or a custom model
    prefit: bool
    settings: Settings


def discovery_sample(sample: Sample, rows: Mask, rng: np.random.Generator) -> Sample:
    if rows.all():
        return sample
    chosen = sample.take(np.flatnonzero(rows))
    return replace(chosen, fold=assign_folds(chosen.arm, chosen.cluster, rng))


def discover(sample: Sample, search: Search, progress: Progress = silent) -> tuple[Fit, Node]:
    progress("Fitting the estimator")
    fit = registry.fit_estimator(sample, search.estimator, search.prefit)
    progress("Growing the tree")
    settings = search.settings
    criterion, accepts = _rules_of_growth(sample, fit, settings)
    with ThreadPoolExecutor(sample.threads) as pool:
        features = sample.features
        splitter = Splitter(features.values, features.levels, criterion, settings.min_size, pool)
        return fit, grow(splitter, accepts, settings.max_depth, settings.max_subgroups)


def _rules_of_growth(
    sample: Sample, fit: Fit, settings: Settings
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
    weight = inverse_propensity(sample.propensity, sample.arm)
    by_arm = Scores(fit.out_of_sample, winsorize(residual), sample.arm, weight).by_arm()
    columns = len(sample.features.levels)
    return criterion, ScoreTest(settings.gamma, estimate, contrast(by_arm), sample.cluster, columns)
