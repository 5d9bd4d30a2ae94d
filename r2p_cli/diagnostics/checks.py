"""Which checks run on a study, gravest first."""

from dataclasses import dataclass, replace
from itertools import chain

from r2p_cli.diagnostics import (
    assignment,
    attrition,
    clustering,
    follow_up,
    post_treatment,
    ramp_up,
    small_samples,
    study_kinds,
    values,
)
from r2p_cli.diagnostics.departure import departure_of
from r2p_cli.diagnostics.findings import Finding
from r2p_cli.errors import Notice
from r2p_cli.inference.scores import Scores
from r2p_cli.model.rules import Rules
from r2p_cli.study.study import Experiment, Study


@dataclass(frozen=True)
class Diagnosis:
    findings: list[Finding]
    trusts_adjustment: bool  # if not, the overall effect is the plain difference


def diagnose_fit(study: Study, scores: Scores, rules: Rules) -> Diagnosis:
    """`scores` are those of the rows in memory."""
    split_on = {condition.column for rule in rules for condition in rule}
    comparison, trusts = (
        _compare_arms(study, scores, split_on) if study.coding.treatment else ([], True)
    )
    findings = chain(
        study_kinds.unnamed_counts(study),
        study_kinds.censored_time(study),
        study_kinds.unnamed_weights(study),
        values.missing_code(study),
        comparison,
        follow_up.short_follow_up(study, rules),
        clustering.unnamed_clusters(study),
        values.influential_row(study),
        attrition.missing_by_covariate(study),
        values.pooled_categories(study),
        values.future_dates(study),
        small_samples.few_units(study),
        small_samples.few_events(study),
    )
    return Diagnosis(sorted(findings, key=lambda finding: not finding.grave), trusts)


def diagnose_new_rows(experiment: Experiment) -> list[Notice]:
    checks = (
        attrition.uneven_missing,
        assignment.propensity_mismatch,
        assignment.poor_overlap,
        small_samples.few_units,
        assignment.non_random_treatment,
    )
    return [
        Notice(each.code, each.message, each.grave)
        for check in checks
        for each in check(experiment)
    ]


def _compare_arms(study: Study, scores: Scores, split_on: set[str]) -> tuple[list[Finding], bool]:
    departure = departure_of(study.sample, scores.predicted)
    suspicion = post_treatment.suspect(study, departure)
    # Uneven losses unbalance a column that is not itself at fault.
    lossy = attrition.uneven_within(study)
    suspicion = replace(suspicion, imbalanced=[n for n in suspicion.imbalanced if n not in lossy])
    findings = chain(
        clustering.in_both_arms(study),
        post_treatment.warnings(study, suspicion, departure, split_on),
        assignment.determines_treatment(study, post_treatment.likelier_design(study, suspicion)),
        attrition.uneven_missing(study),
        ramp_up.moving_share(study, scores),
        assignment.uneven_split(study),
        assignment.propensity_mismatch(study),
        clustering.staggered_confounding(study, scores),
        assignment.poor_overlap(study),
        assignment.non_random_treatment(study) if study.design == "auto" else (),
    )
    has_model = bool(study.columns) and not study.coding.outcome.per
    is_adjusted = has_model and not post_treatment.is_in_doubt(study, departure)
    return list(findings), is_adjusted
