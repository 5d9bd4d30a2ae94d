"""Which checks run on a study, gravest first."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

from r2p_cli.diagnostics import (
    assignment,
    attrition,
    block_traits,
    clustering,
    confounders,
    design,
    follow_up,
    outcome_values,
    randomized,
    small_samples,
    unnamed_roles,
    values,
)
from r2p_cli.diagnostics.arms.decided import decided, recorded
from r2p_cli.diagnostics.arms.question import ArmQuestion
from r2p_cli.diagnostics.arms.suspects import ArmCheck
from r2p_cli.diagnostics.shapes import find_shapes
from r2p_cli.diagnostics.shapes.columns import Columns
from r2p_cli.errors import Notice
from r2p_cli.findings import Finding
from r2p_cli.inference.scores import Scores
from r2p_cli.model.records import Effect
from r2p_cli.model.rules import Rules, columns_of
from r2p_cli.study.assignment.expected import as_assigned, as_selected, within
from r2p_cli.study.covariates.departure import departure_of
from r2p_cli.study.study import Experiment, Study


@dataclass(frozen=True)
class Diagnosis:
    findings: list[Finding]
    left_off: list[str]  # columns that were not named as covariates, and that may have steered


def diagnose_table(as_read: Study) -> list[Finding]:
    """What shows before any model is fitted."""
    return [
        *unnamed_roles.unnamed_counts(as_read),
        *unnamed_roles.censored_time(as_read),
        *unnamed_roles.unnamed_weights(as_read),
        *outcome_values.missing_code(as_read),
        *outcome_values.blank_zeros(as_read),
        *_unreadable(as_read),
    ]


def diagnose_fit(as_read: Study, study: Study, scores: Scores, rules: Rules) -> Diagnosis:
    """`study` is `as_read` made ready for the search. `scores` are of its rows in memory."""
    shapes = find_shapes(as_read, columns := Columns(as_read))
    # A misread shape unbalances the arms and groups the rows, so it comes before those questions.
    is_misread = any(each.grave for each in shapes)
    split_on = columns_of(rules)
    losses, in_both = attrition.losses(study), list(clustering.in_both_arms(study))
    arms, in_both_arms = Diagnosis([], []), any(each.grave for each in in_both)
    if study.coding.treatment and not is_misread:
        arms = _arms(columns, study, scores, split_on, losses)
        arms = Diagnosis(in_both + arms.findings, arms.left_off)
    are_groups_asked = in_both_arms or any(x.code == "many_categories" for x in arms.findings)
    findings = chain(
        shapes,
        diagnose_table(as_read),
        arms.findings,
        follow_up.checks(study, rules),
        assignment.moved_denominator(study),
        () if is_misread or are_groups_asked else clustering.unnamed_clusters(study),
        block_traits.rule_on_blocks(study, scores, split_on),
        assignment.poor_overlap(study),
        values.influential_row(study),
        attrition.missing_by_covariate(study, losses),
        values.similar_categories(study),
        values.pooled_categories(study),
        values.future_dates(study),
        small_samples.few_units(study),
        small_samples.few_events(study),
    )
    return Diagnosis(list(findings), arms.left_off)


def question_of(
    columns: Columns,
    fitted: Study | None = None,
    split_on: Sequence[str] = (),
    lossy: Sequence[str] = (),
) -> ArmQuestion | None:
    """None where the design sets no balance to expect. An observational one's takes a fit."""
    study = columns.study
    if not (arms := study.coding.treatment) or arms.panel or not study.sample.has_all_chances:
        return None
    sample = None
    if study.design == "observational":
        if fitted is None:
            return None
        columns, sample = Columns(fitted), fitted.sample
    elif fitted and fitted.sample.by_cluster and (cluster := study.sample.cluster) is not None:
        sample = within(as_assigned(study, study.covariates.adjust), cluster)
    return ArmQuestion(ArmCheck(columns, sample, split_on), lossy)


def diagnose_new_rows(new: Experiment, overall: Effect) -> list[Notice]:
    findings = chain(
        new.coding.kind.design.check_effect(overall),
        assignment.moved_denominator(new),
        attrition.uneven_missing(new, attrition.uneven_within(new, attrition.losses(new))),
        assignment.propensity_mismatch(new),
        assignment.poor_overlap(new),
        small_samples.few_units(new),
        assignment.non_random_treatment(new),
    )
    return [Notice(each.code, each.message, each.grave) for each in findings]


def _arms(
    columns: Columns, study: Study, scores: Scores, split_on: list[str], losses: attrition.Losses
) -> Diagnosis:
    lossy = attrition.uneven_within(study, losses)
    found, question = list(decided(columns)), None
    if not any(each.grave for each in found):
        question = question_of(columns, study, split_on, list(lossy))
        found += _covariates(columns.study, study, scores, split_on, list(lossy), question)
    found += attrition.uneven_missing(study, lossy)
    if study.coding.kind.outcome.selection(study.units) is None:  # or the arms' shares say nothing
        found += [*assignment.uneven_split(study), *assignment.propensity_mismatch(study)]
    found += [
        *clustering.staggered_confounding(study, scores),
        *(assignment.non_random_treatment(study) if study.design == "auto" else ()),
    ]
    return Diagnosis(found, question.left_off if question else [])


def _covariates(
    as_read: Study,
    study: Study,
    scores: Scores,
    split_on: list[str],
    lossy: list[str],
    question: ArmQuestion | None,
) -> list[Finding]:
    departure, telling = departure_of(as_selected(study), scores.predicted), recorded(study)
    arms = list(question.findings()) if question else []
    asked = [each.name for each in question.asked] if question else []
    if study.design == "randomized":
        return [
            *arms,
            *randomized.rule_on_unnamed(study, split_on),
            *randomized.presumed_baselines(study, departure),
            *randomized.left_out(study, asked),
            *telling,
        ]
    found = design.suspect(as_read, study, departure, lossy)
    later = list(design.later_columns(study, found, departure))
    if study.design == "observational":
        return [*later, *telling, *confounders.many_categories(study, scores), *arms]
    if any(each.readings[0].fix.cluster for each in telling):
        # Until the groups are named, their traits look unbalanced too.
        return later + telling
    is_open = bool(question and question.asked and question.asked[0].standing != "before")
    first = [arms.pop(0)] if is_open else []
    has_unnamed_rule = bool(set(split_on) - study.covariates.vouched)
    differing = [] if first else design.differing_arms(study, found, departure, has_unnamed_rule)
    excluded = found.restating + found.uptake + study.left_out_as("determines_treatment")
    findings = [*first, *later, *telling, *differing]
    asking = design.ask(study, findings, list(dict.fromkeys(excluded)), question if first else None)
    return arms + asking


def _unreadable(study: Study) -> Iterator[Finding]:
    for each in study.left_out:
        if each.reason in ("unreadable", "infinite"):
            why = (
                each.evidence or "It has infinite values: correct them, or leave those cells empty."
            )
            yield Finding("unreadable_column", f"Left out {each.column!r}. {why}")
