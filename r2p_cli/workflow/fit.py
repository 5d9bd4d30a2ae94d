"""The main job: from a table to a model."""

from dataclasses import asdict
from importlib.metadata import version
from typing import Any

import numpy as np

from r2p_cli.arrays import Ints
from r2p_cli.errors import Notice
from r2p_cli.estimators import gp
from r2p_cli.estimators.archive import PICKLED_KIND, to_bytes
from r2p_cli.estimators.base import Fit, Predictor, Sample
from r2p_cli.model.document import FORMAT_VERSION, Document, seal
from r2p_cli.model.store import estimator_record
from r2p_cli.options import FitOptions, thread_count
from r2p_cli.partition.grower import Node
from r2p_cli.study.checks import can_estimate
from r2p_cli.study.wording import leaf_rules, word_tree
from r2p_cli.tables.table import Table
from r2p_cli.version import __version__
from r2p_cli.workflow import findings, threads
from r2p_cli.workflow.discover import discover, discovery_sample, load_choice
from r2p_cli.workflow.prepare import Study, prepare
from r2p_cli.workflow.progress import Progress, silent
from r2p_cli.workflow.scoring import place_rows, score_rows
from r2p_cli.workflow.settings import Settings, resolve
from r2p_cli.workflow.stability import measure_stability


def fit_table(
    table: Table, options: FitOptions, progress: Progress = silent
) -> tuple[Document, Predictor, bytes]:
    """The model's document, its estimator, and that estimator as saved."""
    choice = load_choice(options)
    with threads.limited(thread_count(options.threads)):
        progress("Reading and checking the table")
        study = prepare(table, options)
        settings = _settings(study, options)
        rng = np.random.default_rng([options.seed, 1])
        sample = discovery_sample(study.sample, study.discovery[study.in_sample], rng)
        found = discover(sample, choice, options.prefit, settings, progress)
        leaf, scored = score_rows(
            table, study.units, study.columns, leaf_rules(found.tree, study.columns, study.census),
            found.fit.predictor, study.assignment, progress,
            known=(study.discovery, found.fit.out_of_sample),
        )  # fmt: skip
        tree, leaf = _merge_small_leaves(table, study, found.tree, leaf)
        progress("Computing effects and intervals")
        paths = word_tree(tree, study.columns, study.census)
        limits = _limits(options, settings, sample)
        results = findings.summarize(
            study, settings, options.interval, paths, leaf, scored, not limits
        )
        stability = measure_stability(study, settings, options, choice, leaf, progress)
    notices = study.notices + table.notices
    if limits and not results["heterogeneity"]["confirmed"]:
        message = f"Finding nothing says little here: {'; '.join(limits)}. Try the defaults."
        notices.append(Notice("limited_search", message))
    payload = to_bytes(found.fit.predictor)
    document = {
        "format_version": FORMAT_VERSION,
        "treatment": _treatment(study),
        "outcome": study.units.outcome.record(),
        **results,
        "warnings": [asdict(notice) for notice in notices],
        **_provenance(study),
        "na": list(table.options.na),
        "estimator": _estimator(options, found.fit, payload),
        "stability": stability,
        "settings": settings.record(),
        "versions": _versions(),
    }
    return seal(document), found.fit.predictor, payload


def _settings(study: Study, options: FitOptions) -> Settings:
    arm = study.units.arm
    smaller = arm == (study.units.arms == 2 and arm.mean() < 0.5)
    searched = int(np.count_nonzero(smaller & study.discovery))
    return resolve(options, study.holdout, searched, int(np.count_nonzero(smaller)) - searched)


def _limits(options: FitOptions, settings: Settings, sample: Sample) -> list[str]:
    """The user's choices that could hide even a large difference."""
    large_leaves = (options.min_size or 0) > 0.4 * np.bincount(sample.arm).min()
    banded = settings.criterion == "paper" or bool(settings.lambda_) or (settings.beta or 1) < 1
    uses_gp = options.is_built_in and options.estimator == "gp"
    limits = {
        "--max-subgroups 1 allows no split": settings.max_subgroups == 1,
        "--max-depth 0 allows no split": settings.max_depth == 0,
        f"--min-size {options.min_size} allows few splits or none": large_leaves,
        f"--gamma {options.gamma} allows few splits or none": (options.gamma or 0) > 0.3,
        "the paper's criterion misses subgroups in noisy data": banded,
        f"gp learns from at most {gp.MAX_ROWS:,} rows": uses_gp and len(sample) > gp.MAX_ROWS,
    }
    return [text for text, applies in limits.items() if applies]


def _merge_small_leaves(table: Table, study: Study, tree: Node, leaf: Ints) -> tuple[Node, Ints]:
    """Decided on counts alone, so that held-out outcomes still choose nothing."""
    units, held_out = study.units, ~study.discovery
    while True:
        for number, node in enumerate(tree.leaves()):
            if not can_estimate(units.arm, units.cluster, held_out & (leaf == number), units.arms):
                tree = tree.without(node)
                leaf = place_rows(table, units, leaf_rules(tree, study.columns, study.census))
                break
        else:
            return tree, leaf


def _treatment(study: Study) -> dict[str, Any] | None:
    if study.roles.treatment is None:
        return None
    control, treated = study.units.arm_labels
    return {"column": study.roles.treatment, "treated": treated, "control": control}


def _provenance(study: Study) -> dict[str, Any]:
    searched, cluster = int(np.count_nonzero(study.discovery)), None
    if study.units.cluster is not None:
        sizes = np.bincount(study.units.cluster).astype(float)
        effective = float(sizes.sum() ** 2 / (sizes @ sizes))
        cluster = {"column": study.roles.cluster, "count": len(sizes), "effective_count": effective}
    return {
        "rows": {
            **study.units.counts,
            "discovery": searched,
            "held_out": len(study.units) - searched,
            "streamed": study.streamed,
        },
        "columns": study.columns,
        "left_out": study.left_out,
        "assignment": study.assignment.record() if study.assignment else None,
        "cluster": cluster,
    }


def _estimator(options: FitOptions, fit: Fit, payload: bytes) -> dict[str, Any]:
    return {
        "name": options.estimator if options.is_built_in else "custom",
        "parts": [asdict(part) for part in fit.parts],
        **estimator_record(payload),
        "pickled": fit.predictor.kind == PICKLED_KIND,
    }


def _versions() -> dict[str, str]:
    import xgboost  # installed under one of two names

    libraries = {name: version(name) for name in ("numpy", "scipy", "polars", "scikit-learn")}
    return {"r2p": __version__, **libraries, "xgboost": xgboost.__version__}
