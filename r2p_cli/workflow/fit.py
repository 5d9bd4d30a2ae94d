"""The main job: from a table to a model."""

import dataclasses
from collections.abc import Sequence
from importlib.metadata import version
from typing import Literal

import numpy as np
from msgspec import UNSET
from msgspec.structs import asdict, replace

from r2p_cli.diagnostics.checks import diagnose_fit
from r2p_cli.errors import InputError, Notice
from r2p_cli.estimators.archive import PICKLED_KIND, to_bytes
from r2p_cli.estimators.base import Fit, Predictor
from r2p_cli.estimators.registry import load_choice
from r2p_cli.inference.best_arm import clear_best_arms
from r2p_cli.model.consistency import estimator_file_name
from r2p_cli.model.records import Clusters, Estimator, FitRows, FittedModel
from r2p_cli.model.store import payload_hash
from r2p_cli.options import FitOptions, thread_count
from r2p_cli.partition.grower import Node
from r2p_cli.progress import SILENT, Progress
from r2p_cli.study.coding import count_rows
from r2p_cli.study.conditions import leaf_rules
from r2p_cli.study.groupings import Grouping, find_by, group_by
from r2p_cli.study.roles import find_all
from r2p_cli.study.sample_size import are_enough
from r2p_cli.study.study import Study
from r2p_cli.tables.table import Table
from r2p_cli.version import __version__
from r2p_cli.workflow import descriptions, threads
from r2p_cli.workflow.discover import Discovery, Search, discover, discovery_sample
from r2p_cli.workflow.findings import Measure, infer
from r2p_cli.workflow.individuals import describe_intervals
from r2p_cli.workflow.prepare import column_kinds, find_parts, prepare
from r2p_cli.workflow.rerun import with_command
from r2p_cli.workflow.scoring import ScoredRows, Scorer, Totals, total_scores
from r2p_cli.workflow.settings import plan_search, search_limits
from r2p_cli.workflow.stability import measure_stability


def fit_table(
    table: Table, options: FitOptions, progress: Progress = SILENT, command: Sequence[str] = ()
) -> tuple[FittedModel, Predictor, bytes]:
    """The model, its estimator, and that estimator as saved. `command` starts warnings' advice."""
    choice = load_choice(options.estimator)
    with threads.limited(thread_count(options.threads)):
        progress("Reading and checking the table")
        study, by = _prepare_with_groups(table, options)
        search = plan_search(options, study, choice)
        found, scorer, rows = _search(study, search, progress)
        rules = leaf_rules(found.tree, study.columns, study.summary)
        diagnosis = diagnose_fit(study, rows.scores, rules)
        progress("Scoring rows")
        tree, totals = _total(table, study, scorer, rows, found.tree, by)
        progress("Computing effects and intervals")
        measure = Measure.of(study, rows, options.alpha)
        limits = search_limits(options, search.settings, study)
        intervals = describe_intervals(options.interval, study, diagnosis.findings)
        findings = infer(
            study, tree, found.p_value, totals, measure, search.settings, intervals,
            diagnosis.trusts_adjustment, not limits,
        )  # fmt: skip
        modifiers = descriptions.describe_modifiers(study, found.test, rows, measure)
        stability = measure_stability(study, search, options.stability, tree, progress)
    notices = with_command(diagnosis.findings, options, command) + table.notices
    notices += _about_options(options, [] if findings.heterogeneity.confirmed else limits)
    payload, coding = to_bytes(found.fit.predictor), study.coding
    model = FittedModel(
        _format_version(study, options),
        coding.treatment,
        coding.outcome,
        **vars(findings),
        intervals=intervals,
        warnings=_grave_first(notices),
        rows=replace(_rows(study, totals), files=table.file_count or UNSET),
        columns=study.columns,
        left_out=study.left_out,
        assignment=study.assignment.record if study.assignment else None,
        cluster=_clusters(study, totals),
        na=list(table.options.na),
        estimator=_estimator(choice, found.fit, payload),
        stability=stability,
        settings=replace(search.settings, repeats=found.repeats),
        versions=_versions(),
        overall_is_adjusted=diagnosis.trusts_adjustment and bool(study.columns),
        adjust=[column.name for column in study.columns[study.searchable :]],
        modifiers=modifiers,
        by=[
            descriptions.describe_by(study, *each, measure, options.scale == "relative")
            for each in zip(by, totals.by, strict=True)
        ],
        balance=descriptions.describe_balance(study) if coding.treatment else [],
    )
    if coding.arms > 2:
        for subgroup, best in zip(model.subgroups, clear_best_arms(model), strict=True):
            subgroup.best_arm = best
    return model, found.fit.predictor, payload


def _format_version(study: Study, options: FitOptions) -> Literal[1, 2]:
    """A model that a reader of format 1 would misread says 2, so that such a reader refuses it."""
    coding = study.coding
    return 1 if coding.arms <= 2 and coding.outcome.is_plain and options.scale == "absolute" else 2


def _grave_first(notices: list[Notice]) -> list[Notice]:
    decided = (Notice(each.code, each.message, bool(each.grave)) for each in notices)
    return sorted(decided, key=lambda each: not each.grave)


def _prepare_with_groups(table: Table, options: FitOptions) -> tuple[Study, list[Grouping]]:
    cuts = find_by(table, options.by, find_parts(table, options))
    kinds = column_kinds(
        table, list(cuts), set(find_all(table, options.categorical, "--categorical", ()))
    )
    study = prepare(table, options, kinds)
    frame = study.rows.frame
    return study, [group_by(frame[name], kind, cuts[name]) for name, kind in kinds.items() if kind]


def _search(
    study: Study, search: Search, progress: Progress
) -> tuple[Discovery, Scorer, ScoredRows]:
    """What the discovery rows find, and the scores of all rows in memory."""
    searched, size = study.discovery, study.units.size
    sample = discovery_sample(
        study.sample, searched, np.random.default_rng([search.settings.seed, 1])
    )
    sample = dataclasses.replace(
        sample, unseen=round(study.tally.pooled(study.coding.keys).used) - len(sample)
    )
    found = discover(sample, None if size is None else size[searched], search, progress)
    sample.features.prepared.clear()
    scorer = Scorer.of(study, found.fit.predictor)
    predicted = np.empty((len(searched), sample.arms))
    predicted[searched] = found.fit.out_of_sample
    predicted[~searched] = scorer.predict(study.sample.features.take(np.flatnonzero(~searched)))
    return found, scorer, scorer.in_memory(study, predicted)


def _total(
    table: Table, study: Study, scorer: Scorer, rows: ScoredRows, tree: Node, by: list[Grouping]
) -> tuple[Node, Totals]:
    """A leaf too small to test is merged back on counts alone: no held-out outcome has a say."""
    rules = leaf_rules(tree, study.columns, study.summary)
    searched = study.discovery if study.holdout else None
    totals = total_scores(table, study, scorer, rows, searched, rules, by)
    for node, leaf in zip(tree.leaves(), totals.leaves, strict=True):
        if not are_enough(leaf.tested.rows, leaf.tested.clusters_by_arm()):
            if node is tree:
                raise InputError(
                    "Too few rows or clusters are left to hold out. Try --holdout 0.5."
                )
            return _total(table, study, scorer, rows, tree.without(node), by)
    return tree, totals


def _about_options(options: FitOptions, limits: list[str]) -> list[Notice]:
    notices = []
    if limits:
        message = f"Finding nothing says little here: {'; '.join(limits)}. Try the defaults."
        notices.append(Notice("limited_search", message, True))
    if options.dropped_outcomes:
        message = (
            f"--outcome was given more than once, and only the last, {options.outcome!r}, was "
            f"analysed. Run r2p again for {', '.join(map(repr, options.dropped_outcomes))}."
        )
        notices.append(Notice("dropped_outcome", message))
    return notices


def _rows(study: Study, totals: Totals) -> FitRows:
    counts = count_rows(study.tally, study.coding, totals.plain.n)
    searched = int(study.discovery.sum())
    held_out = sum(leaf.tested.n for leaf in totals.leaves) if study.holdout else 0
    return FitRows(
        **asdict(counts), discovery=searched, held_out=held_out, streamed=not study.drawn.is_whole
    )


def _clusters(study: Study, totals: Totals) -> Clusters | None:
    if study.roles.cluster is None or totals.plain.units is None:
        return None
    sizes = totals.plain.units[:, 0]
    return Clusters(study.roles.cluster, len(sizes), float(sizes.sum() ** 2 / (sizes @ sizes)))


def _estimator(choice: object, fit: Fit, payload: bytes) -> Estimator:
    name, sha256 = choice if isinstance(choice, str) else "custom", payload_hash(payload)
    pickled = fit.predictor.kind == PICKLED_KIND
    return Estimator(name, list(fit.parts), sha256, estimator_file_name(sha256), pickled)


def _versions() -> dict[str, str]:
    import xgboost  # installed under one of two names

    libraries = {name: version(name) for name in ("numpy", "scipy", "polars", "scikit-learn")}
    return {"r2p": __version__, **libraries, "xgboost": xgboost.__version__}
