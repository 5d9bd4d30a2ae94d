"""The search: fit the estimator and grow the tree. Only discovery rows get here."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from r2p_cli.arrays import Mask
from r2p_cli.errors import InputError
from r2p_cli.estimators import registry
from r2p_cli.estimators.base import Fit, Sample, contrast, observed
from r2p_cli.estimators.regression import tame
from r2p_cli.inference.scored import Scored, arm_weights
from r2p_cli.options import ESTIMATORS, FitOptions
from r2p_cli.partition.criteria import ConfidentHomogeneity, Criterion, Spread
from r2p_cli.partition.gates import Backed, Gate, RelativeGain
from r2p_cli.partition.grower import Node, grow
from r2p_cli.partition.splitter import Splitter
from r2p_cli.study.sampling import assign_folds
from r2p_cli.workflow.progress import Progress, silent
from r2p_cli.workflow.settings import Settings


@dataclass(frozen=True)
class Discovery:
    fit: Fit
    tree: Node


def load_choice(options: FitOptions) -> object:
    """A built-in estimator's name, or the custom model that the user named."""
    if options.is_built_in or not isinstance(options.estimator, str | Path):
        return options.estimator
    if not Path(options.estimator).is_file():
        raise InputError(
            f"--estimator must be {', '.join(ESTIMATORS)} or the path of a pickled model, but "
            f"there is no file {str(options.estimator)!r}."
        )
    from r2p_cli.estimators.custom import load_pickle

    return load_pickle(Path(options.estimator))


def discovery_sample(sample: Sample, rows: Mask, rng: np.random.Generator) -> Sample:
    if rows.all():
        return sample
    chosen = sample.take(np.flatnonzero(rows))
    return replace(chosen, fold=assign_folds(chosen.arm, chosen.cluster, rng))


def discover(
    sample: Sample, choice: object, prefit: bool, settings: Settings, progress: Progress = silent
) -> Discovery:
    progress("Fitting the estimator")
    fit = registry.fit_estimator(sample, choice, prefit)
    progress("Growing the tree")
    criterion, gate = _rules_of_growth(sample, fit, settings)
    with ThreadPoolExecutor(sample.threads) as pool:
        features = sample.features
        splitter = Splitter(features.values, features.levels, criterion, settings.min_size, pool)
        return Discovery(fit, grow(splitter, gate, settings.max_depth, settings.max_subgroups))


def _rules_of_growth(sample: Sample, fit: Fit, settings: Settings) -> tuple[Criterion, Gate]:
    residual = sample.outcome - observed(fit.out_of_sample, sample.arm)
    # The final model is one function of the covariates; the fold models differ by their noise.
    estimate = contrast(fit.predictor.predict(sample.features))
    criterion: Criterion = Spread(estimate, sample.arm, sample.arms)
    if settings.lambda_ is not None and settings.beta is not None:
        criterion = ConfidentHomogeneity(
            estimate, sample.arm, sample.arms, np.abs(residual),
            settings.lambda_, settings.alpha, settings.beta,
        )  # fmt: skip
    if settings.criterion == "paper":
        return criterion, RelativeGain(settings.gamma)
    weight = arm_weights(sample.propensity, sample.arm)
    scored = Scored(contrast(fit.out_of_sample), tame(residual), sample.arm, sample.arms, weight)
    scores, columns = scored.doubly_robust_scores(), len(sample.features.levels)
    return criterion, Backed(settings.gamma, estimate, scores, sample.cluster, columns)
