"""The settings of the search: what the user gave, and defaults from the table's size."""

import math
from dataclasses import asdict, dataclass
from typing import Any

from r2p_cli.inference.conformal import rows_for_full_guarantee
from r2p_cli.options import FitOptions

LARGE_TABLE = 3_000  # rows
MANY_CLUSTERS = 300
FEWEST_PER_ARM = 6


@dataclass(frozen=True)
class Settings:
    alpha: float
    criterion: str
    lambda_: float | None  # with beta, None for the spread of the estimated effects alone
    beta: float | None
    gamma: float
    holdout: float
    max_depth: int
    max_subgroups: int
    min_size: int
    seed: int

    def record(self) -> dict[str, Any]:
        return {name.rstrip("_"): value for name, value in asdict(self).items()}


def default_holdout(rows: int, clusters: int) -> float:
    plenty = rows >= LARGE_TABLE and not 0 < clusters < MANY_CLUSTERS
    return 0.3 if plenty else 0.5


def resolve(options: FitOptions, holdout: float, discovery: int, held_out: int) -> Settings:
    """`discovery` and `held_out` count the rows of the smaller arm."""
    paper = options.criterion == "paper"
    banded = paper or options.lambda_ is not None or options.beta is not None
    arms = 1 if options.no_treatment else 2
    # A third more than the least, since a subgroup's held-out count varies.
    for_guarantee = 1.35 * rows_for_full_guarantee(options.alpha, arms) * discovery / held_out
    rows_to_spare = for_guarantee <= discovery / 5
    wanted = math.ceil(for_guarantee) if rows_to_spare else discovery // 14
    min_size = max(wanted, discovery // 200, 10 if paper else FEWEST_PER_ARM)
    return Settings(
        alpha=options.alpha,
        criterion=options.criterion,
        lambda_=_or(options.lambda_, 0.5 if paper else 0.0) if banded else None,
        beta=_or(options.beta, 0.8 if paper else 1.0) if banded else None,
        gamma=_or(options.gamma, 0.05 if paper else 0.002),
        holdout=holdout,
        max_depth=options.max_depth,
        max_subgroups=options.max_subgroups or (8 if paper else 6),
        min_size=options.min_size or min_size,
        seed=options.seed,
    )


def _or(given: float | None, default: float) -> float:
    return default if given is None else given
