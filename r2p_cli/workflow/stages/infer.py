"""Infer: from a tree and its scores to effects, tests, and what casts doubt on them."""

from dataclasses import dataclass, replace

from msgspec import UNSET

from r2p_cli.axes.kind import Fitted
from r2p_cli.diagnostics.checks import diagnose_fit
from r2p_cli.diagnostics.outcome_values import heavy_cap, missing_code
from r2p_cli.diagnostics.sample_models import model_error
from r2p_cli.errors import InputError
from r2p_cli.findings import Finding
from r2p_cli.inference.effects import Measure
from r2p_cli.model.records import (
    Also,
    Attrition,
    By,
    Capped,
    Gains,
    GroupBounds,
    Intervals,
    Modifier,
    Sensitivity,
    Stability,
    Subgroup,
)
from r2p_cli.model.rules import Rules
from r2p_cli.options import FitOptions
from r2p_cli.progress import Progress
from r2p_cli.scoring.ranking import Ranking, rank_rows
from r2p_cli.scoring.risk_groups import RiskGroups, group_by_risk
from r2p_cli.scoring.totals import Totals, has_enough, total_scores
from r2p_cli.search.conditions import leaf_rules
from r2p_cli.search.discover import Discovery
from r2p_cli.search.tree import Node
from r2p_cli.study.matching import match
from r2p_cli.study.passes.capping import measure_excess
from r2p_cli.tables.table import Table
from r2p_cli.workflow.attrition import describe_attrition
from r2p_cli.workflow.certainty import with_certainty
from r2p_cli.workflow.decisions.claims import with_confirmed_claims
from r2p_cli.workflow.decisions.gains import gains_of_fit
from r2p_cli.workflow.descriptions import describe_modifiers
from r2p_cli.workflow.group_bounds import describe_group_bounds
from r2p_cli.workflow.groups import describe_by
from r2p_cli.workflow.individuals import describe_intervals
from r2p_cli.workflow.ratios import describe_by_risk, score_residuals
from r2p_cli.workflow.results import TreeEffects, effects_of, measure_of
from r2p_cli.workflow.secondary import describe_also
from r2p_cli.workflow.selection import check_where
from r2p_cli.workflow.sensitivity import describe_sensitivity
from r2p_cli.workflow.stability import measure_stability
from r2p_cli.workflow.stages.score import ScoredOutcome, ScoredStudy


@dataclass(frozen=True, kw_only=True)
class Results:
    effects: TreeEffects
    totals: Totals
    intervals: Intervals
    findings: list[Finding]
    left_off: list[str]  # columns that were not named as covariates, and that may have steered
    gains: list[Gains]
    also: list[Also]
    modifiers: list[Modifier]
    by: list[By]
    by_risk: By | None
    group_bounds: list[GroupBounds]
    stability: Stability | None
    capped: Capped | None
    sensitivity: Sensitivity | None
    attrition: list[Attrition]


def infer(
    table: Table, scored: ScoredStudy, found: Discovery, options: FitOptions, progress: Progress
) -> Results:
    first = scored.outcomes[0]
    study, plan, rows = first.study, first.plan, first.rows
    rules = leaf_rules(found.tree, study.columns, study.summary)
    checked = diagnose_fit(scored.as_read, study, rows.scores, rules)
    risks, by_risk = group_by_risk(study, first.crossed, rows.predicted), None
    tree, totals = _total(
        scored, found.tree, rank_rows(study, first.crossed, rows.predicted), risks
    )
    measure = measure_of(study, rows.scores, options.alpha)
    intervals = describe_intervals(options.interval, study, checked.findings)
    effects = _effects(first, tree, found, totals[0], measure, intervals)
    excess, subgroups = measure_excess(table, study.coding), effects.subgroups
    findings = [*checked.findings, *_conclusions(first, effects, rules)]
    findings += [*heavy_cap(study, excess, effects.overall), *check_where(table, study)]
    findings += [each for other in scored.outcomes[1:] for each in missing_code(other.study)]
    by = zip(scored.by, totals[0].by, strict=True)
    if risks and totals[0].by_risk:
        by_risk = describe_by_risk(study, risks.places, totals[0].by_risk, measure)
    return Results(
        effects=effects,
        totals=totals[0],
        intervals=intervals,
        findings=findings,
        left_off=checked.left_off,
        gains=gains_of_fit(totals[0], measure, effects.overall, tree, found, study.holdout),
        also=_also(scored, totals, measure, subgroups),
        modifiers=describe_modifiers(study, found, rows, measure, scored.rest),
        by=[describe_by(study, *each, measure, plan.contrasts) for each in by],
        by_risk=by_risk,
        group_bounds=describe_group_bounds(study, plan, found, measure),
        stability=measure_stability(
            study, plan, options.stability, tree, progress, found, scored.rest.grid
        ),
        capped=excess.record if excess else None,
        sensitivity=describe_sensitivity(first, effects, measure),
        attrition=describe_attrition(study, effects.overall, measure.alpha, findings),
    )


def _also(
    scored: ScoredStudy, totals: list[Totals], measure: Measure, subgroups: list[Subgroup]
) -> list[Also]:
    first, *others = (each.study for each in scored.outcomes)
    main = [each.effect for each in subgroups]
    found = describe_also(first.others, scored.outcomes, totals, measure, main, subgroups)
    doubted = {own.roles.outcome: sorted(own.not_adjusted - first.not_adjusted) for own in others}
    for each in found:
        each.not_adjusted = doubted.get(each.outcome) or UNSET
    return found


def _total(
    scored: ScoredStudy, tree: Node, ranking: Ranking | None, risks: RiskGroups | None
) -> tuple[Node, list[Totals]]:
    """A leaf too small to test is merged back on counts alone: no held-out outcome has a say."""
    study = scored.outcomes[0].study
    rules = leaf_rules(tree, study.columns, study.summary)
    residuals = score_residuals(study, scored.outcomes[0].rows.scores) if tree.children else None
    totals = total_scores(
        scored.outcomes, scored.rest, tree, rules, scored.by, ranking, risks, residuals
    )
    for node, leaf in zip(tree.leaves(), totals[0].leaves, strict=True):
        if not has_enough(leaf.tested):
            if node is tree:
                raise InputError(
                    "Too few rows or clusters are left to hold out. Try --holdout 0.5."
                )
            return _total(scored, tree.without(node), ranking, risks)
    return tree, totals


def _effects(
    own: ScoredOutcome,
    tree: Node,
    found: Discovery,
    totals: Totals,
    measure: Measure,
    intervals: Intervals,
) -> TreeEffects:
    def of_part(part: Node, sums: Totals) -> TreeEffects:
        return effects_of(own.study, part, found, sums, measure, own.plan, intervals)

    effects = with_confirmed_claims(of_part, tree, totals)
    nodes = with_certainty(effects.tree, tree, own.study, found, measure.alpha)
    return replace(effects, tree=list(nodes))


def _conclusions(own: ScoredOutcome, effects: TreeEffects, rules: Rules) -> list[Finding]:
    """The checks that need the result."""
    study, coding = own.study, own.study.coding
    claimed = [each.effect for each in effects.subgroups] * effects.heterogeneity.confirmed
    doubts = model_error(study, study.design, effects.overall, claimed)
    if coding.kind.supports.arm_means or not coding.treatment:
        return doubts
    fitted = Fitted(
        sample=study.sample,
        treatment=coding.treatment,
        predicted=own.rows.predicted,
        leaf=match(study.rows.frame, rules),
        rules=rules if effects.heterogeneity.confirmed else [],
        alpha=study.alpha,
    )
    design = coding.kind.design
    return [*design.check_effect(effects.overall), *design.conclude(fitted), *doubts]
