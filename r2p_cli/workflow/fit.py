"""The main job: from a table to a model."""

from importlib.metadata import version

import numpy as np
from msgspec import UNSET
from msgspec.structs import asdict, replace

from r2p_cli.diagnostics.checks import diagnose_fit
from r2p_cli.errors import Notice
from r2p_cli.estimators.archive import PICKLED_KIND, to_bytes
from r2p_cli.estimators.base import Fit, Predictor
from r2p_cli.estimators.registry import load_choice
from r2p_cli.model.consistency import estimator_file_name
from r2p_cli.model.document import FORMAT_VERSION
from r2p_cli.model.records import Clusters, Estimator, FitRows, FittedModel
from r2p_cli.model.store import payload_hash
from r2p_cli.options import FitOptions, thread_count
from r2p_cli.study.conditions import leaf_rules
from r2p_cli.study.study import Study
from r2p_cli.tables.table import Table
from r2p_cli.version import __version__
from r2p_cli.workflow import threads
from r2p_cli.workflow.discover import Search, discover, discovery_sample
from r2p_cli.workflow.findings import describe_intervals, infer
from r2p_cli.workflow.prepare import prepare
from r2p_cli.workflow.progress import Progress, silent
from r2p_cli.workflow.scoring import merge_small_leaves, score_rows
from r2p_cli.workflow.settings import resolve, search_limits
from r2p_cli.workflow.stability import measure_stability


def fit_table(
    table: Table, options: FitOptions, progress: Progress = silent
) -> tuple[FittedModel, Predictor, bytes]:
    """The model, its estimator, and that estimator as saved."""
    choice, rng = load_choice(options.estimator), np.random.default_rng([options.seed, 1])
    with threads.limited(thread_count(options.threads)):
        progress("Reading and checking the table")
        study = prepare(table, options)
        notices = diagnose_fit(study)
        search = Search(choice, options.prefit, resolve(options, study))
        sample = discovery_sample(study.sample, study.discovery[study.in_sample], rng)
        fit, tree = discover(sample, search, progress)
        rules, known = (
            leaf_rules(tree, study.columns, study.summary),
            (study.discovery, fit.out_of_sample),
        )
        leaf, scores = score_rows(
            table, study, study.columns, rules, fit.predictor, progress, known
        )
        tree, leaf = merge_small_leaves(table, study, tree, leaf)
        progress("Computing effects and intervals")
        limits = search_limits(options, search.settings, study)
        intervals = describe_intervals(options.interval, scores, notices)
        findings = infer(study, tree, leaf, scores, intervals, options.alpha, not limits)
        stability = measure_stability(study, search, options.stability, leaf, progress)
    notices += table.notices
    if limits and not findings.heterogeneity.confirmed:
        message = f"Finding nothing says little here: {'; '.join(limits)}. Try the defaults."
        notices.append(Notice("limited_search", message))
    payload = to_bytes(fit.predictor)
    model = FittedModel(
        FORMAT_VERSION,
        study.units.treatment,
        study.units.outcome,
        **vars(findings),
        warnings=notices,
        rows=replace(_rows(study), files=table.file_count or UNSET),
        columns=study.columns,
        left_out=study.left_out,
        assignment=study.assignment.record if study.assignment else None,
        cluster=_clusters(study),
        na=list(table.options.na),
        estimator=_estimator(choice, fit, payload),
        stability=stability,
        settings=search.settings,
        versions=_versions(),
    )
    return model, fit.predictor, payload


def _rows(study: Study) -> FitRows:
    counts, searched = study.units.counts, int(np.count_nonzero(study.discovery))
    return FitRows(
        **asdict(counts),
        discovery=searched,
        held_out=counts.used - searched,
        streamed=study.streamed,
    )


def _clusters(study: Study) -> Clusters | None:
    if study.units.cluster is None:
        return None
    sizes = np.bincount(study.units.cluster).astype(float)
    return Clusters(str(study.roles.cluster), len(sizes), float(sizes.sum() ** 2 / (sizes @ sizes)))


def _estimator(choice: object, fit: Fit, payload: bytes) -> Estimator:
    name, sha256 = choice if isinstance(choice, str) else "custom", payload_hash(payload)
    pickled = fit.predictor.kind == PICKLED_KIND
    return Estimator(name, list(fit.parts), sha256, estimator_file_name(sha256), pickled)


def _versions() -> dict[str, str]:
    import xgboost  # installed under one of two names

    libraries = {name: version(name) for name in ("numpy", "scipy", "polars", "scikit-learn")}
    return {"r2p": __version__, **libraries, "xgboost": xgboost.__version__}
