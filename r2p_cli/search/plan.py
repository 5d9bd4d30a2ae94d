"""The settings of the search: what the user gave, and defaults from the table's size."""

import math
from typing import Any, cast

import numpy as np

from r2p_cli.errors import InputError
from r2p_cli.estimators import gp
from r2p_cli.inference.conformal import rows_for_full_guarantee
from r2p_cli.model.records import Settings
from r2p_cli.options import FitOptions
from r2p_cli.search.discover import Search
from r2p_cli.study.study import Study

LARGE_TABLE = 3_000  # rows
MANY_CLUSTERS = 300
FEWEST_PER_ARM = 6


def choose_holdout(options: FitOptions, rows: int, clusters: int, fits_in_memory: bool) -> float:
    """0 where one test on all rows can allow for the search, which gains power.

    It cannot for a ratio of sums: a treatment that moves the denominators would pass for one
    whose effect varies.
    """
    if options.holdout:
        return options.holdout
    if fits_in_memory and not (options.is_banded or options.no_treatment or options.per):
        return 0.0
    return default_share(rows, clusters)


def default_share(rows: int, clusters: int) -> float:
    return 0.3 if rows >= LARGE_TABLE and not 0 < clusters < MANY_CLUSTERS else 0.5


def grows_by_tests(options: FitOptions, study: Study) -> bool:
    """If not, the tree follows the estimator, which knows of two arms and of no weights."""
    is_plain = study.coding.arms <= 2 and study.units.size is None and options.scale == "absolute"
    if options.is_banded and (not is_plain or study.coding.outcome.survival):
        raise InputError(
            "--criterion paper, --lambda and --beta are for differences between two arms, with no "
            "weights, ratio or censoring. Drop them."
        )
    follows_estimator = is_plain and options.holdout and not study.not_adjusted
    return not (follows_estimator or options.is_banded or (is_plain and options.no_treatment))


def plan_search(options: FitOptions, study: Study, choice: object) -> Search:
    by_tests, outcome = grows_by_tests(options, study), study.coding.outcome
    if (
        options.scale == "relative"
        and not outcome.binary
        and study.tally.pooled(study.coding.keys).low < 0
    ):
        raise InputError(
            f"--scale relative needs an outcome that is never negative, and {outcome.column!r} is. "
            "A ratio of its means would mean nothing."
        )
    if not (study.modelled or (study.columns and options.prefit)) or outcome.per:
        choice = "constant"
    elif options.is_built_in and choice == "auto" and by_tests:
        choice = "auto_all_rows"
    settings = _settings(options, study)
    least = None if options.min_size else FEWEST_PER_ARM
    return Search(
        choice, options.prefit, settings, by_tests, study.searchable, study.modelled, least
    )


def _settings(options: FitOptions, study: Study) -> Settings:
    arm, paper, banded = study.sample.arm, options.criterion == "paper", options.is_banded
    smallest = int(np.bincount(arm).argmin())
    discovery = int(np.count_nonzero(study.discovery & (arm == smallest)))
    held_out = int(np.count_nonzero(arm == smallest)) - discovery
    if not study.drawn.is_whole:
        held_out = round(study.tally.arms[study.coding.keys[smallest]].used) - discovery
    # A third more than the least, since a subgroup's held-out count varies.
    least = rows_for_full_guarantee(options.alpha, min(study.coding.arms, 2))
    for_guarantee = 1.35 * least * discovery / held_out if held_out else least
    wanted = math.ceil(for_guarantee) if for_guarantee <= discovery / 5 else discovery // 14
    min_size = max(wanted, discovery // 200, 10 if paper else FEWEST_PER_ARM)
    return Settings(
        alpha=options.alpha,
        criterion=options.criterion,
        lambda_=_or(options.lambda_, 0.5 if paper else 0.0) if banded else None,
        beta=_or(options.beta, 0.8 if paper else 1.0) if banded else None,
        gamma=_or(options.gamma, 0.05 if paper else 0.002),
        holdout=study.holdout,
        max_depth=options.max_depth,
        max_subgroups=options.max_subgroups
        or (8 if paper or grows_by_tests(options, study) else 6),
        min_size=options.min_size or min_size,
        seed=options.seed,
        design=cast(Any, options.design),
        scale=cast(Any, options.scale),
    )


def search_limits(options: FitOptions, settings: Settings, study: Study) -> list[str]:
    """The user's choices that could hide even a large difference."""
    arm = study.units.arm[study.discovery]
    large_leaves = (options.min_size or 0) > 0.4 * np.bincount(arm).min()
    banded = settings.criterion == "paper" or bool(settings.lambda_) or (settings.beta or 1) < 1
    uses_gp = options.is_built_in and options.estimator == "gp"
    limits = {
        "--max-subgroups 1 allows no split": settings.max_subgroups == 1,
        "--max-depth 0 allows no split": settings.max_depth == 0,
        f"--min-size {options.min_size} allows few splits or none": large_leaves,
        f"--gamma {options.gamma} allows few splits or none": (options.gamma or 0) > 0.3
        and not grows_by_tests(options, study),
        "the paper's criterion misses subgroups in noisy data": banded,
        f"gp learns from at most {gp.MAX_ROWS:,} rows": uses_gp
        and len(arm) > gp.MAX_ROWS
        and bool(options.holdout),
    }
    return [text for text, applies in limits.items() if applies]


def _or(given: float | None, default: float) -> float:
    return default if given is None else given
