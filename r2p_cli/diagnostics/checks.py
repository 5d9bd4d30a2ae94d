"""Which checks run on a study, gravest first."""

from r2p_cli.diagnostics import (
    assignment,
    attrition,
    clustering,
    post_treatment,
    small_samples,
    values,
)
from r2p_cli.errors import Notice
from r2p_cli.study.study import Experiment, Study

_ASSIGNMENT = (
    assignment.non_random_treatment,
    assignment.poor_overlap,
    assignment.propensity_mismatch,
)
_ROWS = (attrition.uneven_missing, small_samples.few_units)
_FIT = (
    clustering.unnamed_clusters,
    post_treatment.imbalanced_columns,
    post_treatment.outcome_copies,
    assignment.determines_treatment,
    values.pooled_categories,
    values.future_dates,
    *_ASSIGNMENT,
    *_ROWS,
    small_samples.few_events,
    values.missing_code,
)


def diagnose_fit(study: Study) -> list[Notice]:
    return [notice for check in _FIT for notice in check(study)]


def diagnose_new_rows(experiment: Experiment) -> list[Notice]:
    return [notice for check in (*_ROWS, *_ASSIGNMENT) for notice in check(experiment)]
