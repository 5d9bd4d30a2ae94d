"""Each row's values of the outcomes in --also, and what the covariates predict of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from r2p_cli.arrays import Floats
from r2p_cli.errors import InputError
from r2p_cli.estimators.base import Features, Fit, Predictor, Sample, fit_among
from r2p_cli.estimators.constant import Constant
from r2p_cli.estimators.registry import fit_on_columns
from r2p_cli.study.other_outcomes import OtherOutcome
from r2p_cli.study.sample_size import FEWEST_ROWS
from r2p_cli.study.study import Experiment
from r2p_cli.tables.options import ColumnKind, ColumnKinds


@dataclass(frozen=True)
class OtherModels:
    """It holds no rows, so it can be sent to a worker."""

    outcomes: Sequence[OtherOutcome] = ()
    predictors: Sequence[Predictor] = ()

    @property
    def kinds(self) -> dict[str, ColumnKind | None]:
        return {each.column: each.kind for each in self.outcomes}

    def __call__(self, frame: pl.DataFrame, features: Features, arms: int) -> Floats | None:
        """As (rows, outcomes, 1 + arms): the value, and then each arm's prediction."""
        predicted = [
            each.predict(features) if len(features) else np.empty((0, arms))
            for each in self.predictors
        ]
        return _stacked([each.read(frame) for each in self.outcomes], predicted)


def fit_other_models(
    study: Experiment, kinds: ColumnKinds, modelled: list[int]
) -> tuple[OtherModels, Floats | None]:
    """With their out-of-sample values for the rows in memory."""
    frame, count = study.rows.frame, study.coding.outcome.count
    if kinds and count and count.successes:
        raise InputError(
            "--also needs each unit's own outcomes, and this table counts the successes in each "
            "cell. Run a fit for each outcome, or export a row for each unit."
        )
    outcomes = [OtherOutcome.of(frame[name], kind) for name, kind in kinds.items()]
    values = [each.read(frame) for each in outcomes]
    is_drawn = bool(study.assignment and study.assignment.record.method in ("known", "blocks"))
    columns = modelled if study.sample.is_weighted and not is_drawn else []
    fits = [_fit(replace(study.sample, outcome=own), columns) for own in values]
    models = OtherModels(outcomes, [each.predictor for each in fits])
    return models, _stacked(values, [each.out_of_sample for each in fits])


def _fit(sample: Sample, columns: list[int]) -> Fit:
    """Where covariates steered the treatment, weights alone would rest on one model being right.

    Elsewhere a model would only narrow the interval, and each would take as long as the main fit.
    """
    own = sample.take(rows := np.flatnonzero(~np.isnan(sample.outcome)))
    if columns and _can_learn(own):
        return fit_among(
            sample, rows, lambda part: fit_on_columns(part, columns, "auto_all_rows", False)
        )
    totals, counts = (np.bincount(own.arm, each, own.arms) for each in (own.outcome, None))
    means = Constant(totals / np.maximum(counts, 1))
    return Fit(means, means.predict(sample.features))


def _can_learn(sample: Sample) -> bool:
    folds = [sample.fold[sample.arm == arm] for arm in range(sample.arms)]
    are_enough = all(len(own) >= 2 * FEWEST_ROWS and np.ptp(own) > 0 for own in folds)
    return are_enough and bool(np.ptp(sample.outcome) > 0)


def _stacked(values: list[Floats], predicted: list[Floats]) -> Floats | None:
    parts = [np.column_stack(pair) for pair in zip(values, predicted, strict=True)]
    return np.stack(parts, axis=1) if parts else None
