"""What a model records of how it was fitted: its rows, scope, estimator and warnings."""

from pathlib import PurePath

from msgspec import UNSET
from msgspec.structs import asdict

from r2p_cli.errors import Notice, named
from r2p_cli.estimators.archive import PICKLED_KIND
from r2p_cli.estimators.base import Fit
from r2p_cli.inference.sums import effective_clusters
from r2p_cli.model.consistency import estimator_file_name
from r2p_cli.model.records import (
    Clusters,
    Estimator,
    FitRows,
    LeftOut,
    Scope,
    StudyFile,
)
from r2p_cli.model.store import payload_hash
from r2p_cli.options import FitOptions, flag_of
from r2p_cli.scoring.totals import Totals
from r2p_cli.search.plan import Plan
from r2p_cli.study.coding import count_rows
from r2p_cli.study.covariates.facts import IMBALANCED
from r2p_cli.study.study import Study
from r2p_cli.study_file import StudyPlan
from r2p_cli.workflow.results import count_parts


def grave_first(notices: list[Notice]) -> list[Notice]:
    decided = (Notice(each.code, each.message, bool(each.grave)) for each in notices)
    return sorted(decided, key=lambda each: not each.grave)


def about_options(options: FitOptions, limits: list[str]) -> list[Notice]:
    notices = []
    if limits:
        message = f"Finding nothing says little here: {'; '.join(limits)}. Try the defaults."
        notices.append(Notice("limited_search", message, True))
    if options.dropped_outcomes:
        message = (
            f"--outcome was given more than once, and only the last, {options.outcome!r}, was "
            f"analysed. Run r2p again for {', '.join(map(repr, options.dropped_outcomes))}, or use "
            "--also to measure other outcomes in the same subgroups."
        )
        notices.append(Notice("dropped_outcome", message))
    if options.dropped_treatments:
        message = (
            f"--treatment was given more than once, and only the last, {options.treatment!r}, was "
            f"analysed as one. For its effect together with {named(options.dropped_treatments)}, "
            "list the columns in one --treatment, with commas between them."
        )
        notices.append(Notice("dropped_treatment", message))
    return notices


def describe_scope(study: Study, may_have_steered: list[str]) -> Scope:
    covariates, used = study.covariates, [column.name for column in study.columns]
    seen = {*used, *study.roles.columns, *(each.column for each in study.left_out)}
    return Scope(
        len(study.table_columns),
        [name for name in used if name in covariates.vouched],
        [name for name in used if name in study.not_adjusted],
        [
            LeftOut(
                name,
                "excluded" if name in covariates.excluded else "not_named",
                IMBALANCED if name in may_have_steered else UNSET,
            )
            for name in sorted(study.table_columns)
            if name not in seen
        ],
    )


def describe_study_file(plan: StudyPlan) -> StudyFile:
    flags = list(map(flag_of, plan.overridden))
    return StudyFile(PurePath(plan.name).name, plan.sha256, flags, plan.has_other_data or UNSET)


def describe_rows(study: Study, plan: Plan, totals: Totals) -> FitRows:
    counts = count_rows(study.tally, study.coding, totals.plain.n)
    searched, held_out = count_parts(study, plan, totals)
    return FitRows(
        **asdict(counts), discovery=searched, held_out=held_out, streamed=not study.drawn.is_whole
    )


def describe_clusters(study: Study, totals: Totals, are_buckets: bool) -> Clusters | None:
    if study.roles.cluster is None or totals.plain.units is None:
        return None
    effective = effective_clusters(totals.plain, are_buckets)
    if not are_buckets:
        return Clusters(study.roles.cluster, len(totals.plain.units), effective)
    count = min(int(float(f"{study.cluster_count:.2g}")), totals.plain.n)
    return Clusters(study.roles.cluster, count, min(effective, count), estimated=True)


def describe_estimator(options: FitOptions, fit: Fit, payload: bytes) -> Estimator:
    name, sha256 = options.estimator if options.is_built_in else "custom", payload_hash(payload)
    pickled = fit.predictor.kind == PICKLED_KIND
    return Estimator(name, list(fit.parts), sha256, estimator_file_name(sha256), pickled)
