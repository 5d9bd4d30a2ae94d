"""Which checks run on a study, gravest first."""

from collections.abc import Iterator
from itertools import chain

from r2p_cli.diagnostics import (
    assignment,
    attrition,
    clustering,
    design,
    ramp_up,
    randomized,
    small_samples,
    unnamed_roles,
    values,
)
from r2p_cli.diagnostics.findings import Finding
from r2p_cli.diagnostics.shapes import find_shapes
from r2p_cli.errors import Notice
from r2p_cli.inference.scores import Scores
from r2p_cli.model.rules import Rules
from r2p_cli.study.covariates.departure import departure_of
from r2p_cli.study.study import Experiment, Study


def diagnose_table(as_read: Study) -> list[Finding]:
    """What shows before any model is fitted."""
    return [
        *unnamed_roles.unnamed_counts(as_read),
        *unnamed_roles.censored_time(as_read),
        *unnamed_roles.unnamed_weights(as_read),
        *values.missing_code(as_read),
        *_unreadable(as_read),
    ]


def diagnose_fit(as_read: Study, study: Study, scores: Scores, rules: Rules) -> list[Finding]:
    """`study` is `as_read` made ready for the search. `scores` are of its rows in memory."""
    shapes = find_shapes(as_read)
    # A misread shape unbalances the arms and groups the rows, so it comes before those questions.
    is_misread = any(each.grave for each in shapes)
    split_on = list(dict.fromkeys(condition.column for rule in rules for condition in rule))
    losses, in_both = attrition.losses(study), list(clustering.in_both_arms(study))
    has_arms = study.coding.treatment and not is_misread
    findings = chain(
        shapes,
        diagnose_table(as_read),
        in_both + _arms(as_read, study, scores, split_on, losses) if has_arms else (),
        study.coding.kind.checks(study, rules),
        () if is_misread or in_both else clustering.unnamed_clusters(study),
        assignment.poor_overlap(study),
        values.influential_row(study),
        attrition.missing_by_covariate(study, losses),
        values.similar_categories(study),
        values.pooled_categories(study),
        values.future_dates(study),
        small_samples.few_units(study),
        small_samples.few_events(study),
    )
    return sorted(findings, key=lambda finding: not finding.grave)


def diagnose_new_rows(new: Experiment) -> list[Notice]:
    findings = chain(
        attrition.uneven_missing(new, attrition.uneven_within(new, attrition.losses(new))),
        assignment.propensity_mismatch(new),
        assignment.poor_overlap(new),
        small_samples.few_units(new),
        assignment.non_random_treatment(new),
    )
    return [Notice(each.code, each.message, each.grave) for each in findings]


def _arms(
    as_read: Study, study: Study, scores: Scores, split_on: list[str], losses: attrition.Losses
) -> list[Finding]:
    lossy = attrition.uneven_within(study, losses)
    return [
        *_covariates(as_read, study, scores, split_on, list(lossy)),
        *attrition.uneven_missing(study, lossy),
        *ramp_up.moving_share(study, scores),
        *assignment.uneven_split(study),
        *assignment.propensity_mismatch(study),
        *clustering.staggered_confounding(study, scores),
        *(assignment.non_random_treatment(study) if study.design == "auto" else ()),
    ]


def _covariates(
    as_read: Study, study: Study, scores: Scores, split_on: list[str], lossy: list[str]
) -> list[Finding]:
    departure, telling = departure_of(study.sample, scores.predicted), assignment.tell_arm(study)
    if study.design == "randomized":
        return [
            *randomized.rule_on_unnamed(study, split_on),
            *randomized.presumed_strata(study, departure),
            *randomized.left_out(study),
            *telling,
        ]
    found = design.suspect(as_read, study, departure, lossy)
    later = list(design.later_columns(study, found, departure))
    if study.design == "observational":
        return later + telling
    if any(each.readings[0].fix.cluster for each in telling):
        # Until the groups are named, their traits look unbalanced too.
        return later + telling
    has_unnamed_rule = bool(set(split_on) - study.covariates.vouched)
    differing = design.differing_arms(study, found, departure, has_unnamed_rule)
    excluded = found.restating + found.uptake + study.left_out_as("determines_treatment")
    return design.ask(study, [*later, *telling, *differing], list(dict.fromkeys(excluded)))


def _unreadable(study: Study) -> Iterator[Finding]:
    for each in study.left_out:
        if each.reason in ("unreadable", "infinite"):
            why = (
                each.evidence or "It has infinite values: correct them, or leave those cells empty."
            )
            yield Finding("unreadable_column", f"Left out {each.column!r}. {why}")
