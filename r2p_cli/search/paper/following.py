"""Follow the estimator: always make the split that removes the most impurity from its effects."""

import numpy as np

from r2p_cli.arrays import Floats, Ints
from r2p_cli.estimators.base import Fit, Sample, contrast, observed
from r2p_cli.estimators.regression import winsorize
from r2p_cli.model.records import Settings
from r2p_cli.search.best_first import BestSplit, grow_best_first
from r2p_cli.search.criteria import Criterion, SquaredError
from r2p_cli.search.paper.criterion import ConfidentHomogeneity
from r2p_cli.search.paper.stopping import NodeContext, RelativeGain, ScoreTest, StoppingRule
from r2p_cli.search.splitter import Splitter
from r2p_cli.search.tree import Node


def follow_estimator(
    values: Floats, levels: tuple[int, ...], sample: Sample, fit: Fit, settings: Settings
) -> Node:
    criterion, accepts = _rules_of_growth(sample, fit, settings, len(levels))
    scores = accepts.scores if isinstance(accepts, ScoreTest) else None
    splitter = Splitter(values, levels, criterion, settings.min_size, sample.threads, scores)
    return grow(splitter, accepts, settings.max_depth, settings.max_subgroups)


def grow(splitter: Splitter, accepts: StoppingRule, max_depth: int, max_leaves: int) -> Node:
    criterion = splitter.criterion
    root_impurity = criterion.impurity(np.arange(len(splitter.values)))

    def propose(rows: Ints, columns_above: tuple[int, ...]) -> BestSplit | None:
        context = NodeContext(rows, criterion.impurity(rows), root_impurity, columns_above)
        best = next((c for c in splitter.candidates(rows) if accepts(c, context)), None)
        return BestSplit(context.impurity - best.impurity, best.split) if best else None

    return grow_best_first(Node(), splitter.values, propose, max_depth, max_leaves)


def _rules_of_growth(
    sample: Sample, fit: Fit, settings: Settings, columns: int
) -> tuple[Criterion, StoppingRule]:
    residual = sample.outcome - observed(fit.out_of_sample, sample.arm)
    # The final model is one function of the covariates; the fold models differ by their noise.
    estimate = contrast(fit.predictor.predict(sample.features))
    criterion: Criterion = SquaredError(estimate, sample.arm, sample.arms)
    if settings.lambda_ is not None and settings.beta is not None:
        criterion = ConfidentHomogeneity(
            estimate=estimate, arm=sample.arm, arms=sample.arms, residual=np.abs(residual),
            lambda_=settings.lambda_, alpha=settings.alpha, beta=settings.beta,
        )  # fmt: skip
    if settings.criterion == "paper":
        return criterion, RelativeGain(settings.gamma)
    weighted = winsorize(residual) / observed(sample.propensity, sample.arm)
    by_arm = fit.out_of_sample + np.eye(sample.arms)[sample.arm] * weighted[:, None]
    return criterion, ScoreTest(settings.gamma, estimate, contrast(by_arm), sample.cluster, columns)
