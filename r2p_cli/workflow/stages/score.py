"""Score: from a study to each row's scores, for every outcome, in memory or on disk."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from r2p_cli.estimators.registry import load_choice
from r2p_cli.options import FitOptions
from r2p_cli.progress import SILENT, Progress
from r2p_cli.scoring.halves import Halves
from r2p_cli.scoring.on_disk import OnDisk
from r2p_cli.scoring.rest import Rest, rest_of
from r2p_cli.scoring.scorer import Scored, Scorer
from r2p_cli.search.discover import CrossFit, cross_fit, discovery_sample
from r2p_cli.search.plan import Plan, plan_search, plan_to_measure
from r2p_cli.study.covariates.choice import distrust, is_too_trusting
from r2p_cli.study.groupings import Grouping, group_by
from r2p_cli.study.study import Study
from r2p_cli.tables.table import Table
from r2p_cli.workflow.experiment import adjust_response
from r2p_cli.workflow.readiness import make_other_ready, make_ready


@dataclass(frozen=True, kw_only=True)
class ScoredOutcome(Scored):
    study: Study
    plan: Plan
    crossed: CrossFit


@dataclass(frozen=True, kw_only=True)
class ScoredStudy:
    as_read: Study
    outcomes: list[ScoredOutcome]  # the study's own, and then its others that have enough rows
    by: list[Grouping]
    rest: Rest


def score(
    table: Table,
    as_read: Study,
    options: FitOptions,
    further: Sequence[FitOptions] = (),
    progress: Progress = SILENT,
) -> ScoredStudy:
    """`further` are as they were read. Those outcomes can be searched too."""
    progress("Fitting the estimator")
    ready = make_ready(table, as_read)
    first = _warily(ready, partial(_plan, options=options), ready.design == "randomized")
    outcomes, to_measure = [first], partial(plan_to_measure, first=first.plan, options=options)
    for at, other in enumerate(as_read.others):
        if study := make_other_ready(table, first.study, other):
            searched = partial(_plan, options=further[at]) if at < len(further) else None
            outcomes.append(_warily(study, searched or to_measure, _is_drawn(study)))
    frame, arm = first.study.rows.frame, first.study.sample.arm
    by = [group_by(frame[name], *each, arm=arm) for name, each in as_read.by.items()]
    progress("Scoring rows")
    plans = [each.plan for each in outcomes]
    rest = OnDisk(table, outcomes, plans, by) if plans[0].streams else rest_of(table, outcomes, by)
    outcomes = [replace(own, rows=rest.raked(at, own.rows)) for at, own in enumerate(outcomes)]
    return ScoredStudy(as_read=as_read, outcomes=outcomes, by=by, rest=rest)


def score_in_memory(study: Study, options: FitOptions) -> ScoredOutcome:
    return _scored(study, _plan(study, options))


def _warily(study: Study, plan: Callable[[Study], Plan], is_drawn: bool) -> ScoredOutcome:
    """Once more with fewer columns, if the estimator shows that some came after the treatment."""
    scored = _scored(study, plan(study))
    if not (is_drawn and is_too_trusting(study, scored.rows.scores.predicted)):
        return scored
    wary = distrust(study)
    wary = adjust_response(wary, wary.modelled)
    return _scored(wary, plan(wary))


def _is_drawn(study: Study) -> bool:
    """For a further outcome. With no --design, r2p asks of the first and follows the rows here."""
    is_steered = study.assignment and study.assignment.record.method == "estimated"
    return study.design == "randomized" or (study.design == "auto" and not is_steered)


def _plan(study: Study, options: FitOptions) -> Plan:
    return plan_search(options, study, load_choice(options.estimator))


def _scored(study: Study, plan: Plan) -> ScoredOutcome:
    searched, rng = study.discovery, np.random.default_rng([plan.settings.seed, 1])
    sample = discovery_sample(study.sample, searched, rng)
    unseen = round(study.tally.pooled(study.coding.keys).used) - len(sample)
    crossed = cross_fit(replace(sample, unseen=unseen), plan)
    sample.features.prepared.clear()
    scorer = _scorer(study, plan, crossed)
    predicted = np.empty((len(searched), scorer.width))
    predicted[searched] = crossed.fit.out_of_sample
    predicted[~searched] = scorer.predict(study.sample.features.take(np.flatnonzero(~searched)))
    return ScoredOutcome(
        study=study,
        scorer=scorer,
        rows=scorer.in_memory(study, predicted),
        searched=searched & bool(study.holdout),
        plan=plan,
        crossed=crossed,
    )


def _scorer(study: Study, plan: Plan, crossed: CrossFit) -> Scorer:
    fit, keys = crossed.fit, study.units.cluster
    scorer = Scorer.of(study, fit.predictor, fit.out_of_sample.shape[1])
    if study.holdout:
        share = (1 - study.holdout) * plan.streams
        scorer = replace(scorer, searching=study.drawn.widened(share, keys is not None))
    if keys is None or study.drawn.row_share == 1 or plan.prefit or plan.estimator == "constant":
        return scorer
    halves = Halves.fitted(crossed.sample, keys[study.discovery], plan, fit.predictor)
    return replace(scorer, halves=halves)
