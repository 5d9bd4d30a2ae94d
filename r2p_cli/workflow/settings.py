"""The settings of the search: what the user gave, and defaults from the table's size."""

import math

import numpy as np

from r2p_cli.estimators import gp
from r2p_cli.inference.conformal import rows_for_full_guarantee
from r2p_cli.model.records import Settings
from r2p_cli.options import FitOptions
from r2p_cli.study.study import Study

LARGE_TABLE = 3_000  # rows
MANY_CLUSTERS = 300
FEWEST_PER_ARM = 6


def default_holdout(rows: int, clusters: int) -> float:
    plenty = rows >= LARGE_TABLE and not 0 < clusters < MANY_CLUSTERS
    return 0.3 if plenty else 0.5


def resolve(options: FitOptions, study: Study) -> Settings:
    smaller = study.units.arm == (study.units.arms == 2 and study.units.arm.mean() < 0.5)
    discovery = int(np.count_nonzero(smaller & study.discovery))
    held_out = int(np.count_nonzero(smaller)) - discovery
    paper = options.criterion == "paper"
    banded = paper or options.lambda_ is not None or options.beta is not None
    # A third more than the least, since a subgroup's held-out count varies.
    least = rows_for_full_guarantee(options.alpha, study.units.arms)
    for_guarantee = 1.35 * least * discovery / held_out
    rows_to_spare = for_guarantee <= discovery / 5
    wanted = math.ceil(for_guarantee) if rows_to_spare else discovery // 14
    min_size = max(wanted, discovery // 200, 10 if paper else FEWEST_PER_ARM)
    return Settings(
        alpha=options.alpha,
        criterion=options.criterion,
        lambda_=_or(options.lambda_, 0.5 if paper else 0.0) if banded else None,
        beta=_or(options.beta, 0.8 if paper else 1.0) if banded else None,
        gamma=_or(options.gamma, 0.05 if paper else 0.002),
        holdout=study.holdout,
        max_depth=options.max_depth,
        max_subgroups=options.max_subgroups or (8 if paper else 6),
        min_size=options.min_size or min_size,
        seed=options.seed,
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
        f"--gamma {options.gamma} allows few splits or none": (options.gamma or 0) > 0.3,
        "the paper's criterion misses subgroups in noisy data": banded,
        f"gp learns from at most {gp.MAX_ROWS:,} rows": uses_gp and len(arm) > gp.MAX_ROWS,
    }
    return [text for text, applies in limits.items() if applies]


def _or(given: float | None, default: float) -> float:
    return default if given is None else given
