"""How one study is searched: what the user gave, and defaults from its kind and size."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from r2p_cli.errors import InputError
from r2p_cli.estimators import gp, registry
from r2p_cli.estimators.base import Fit, Sample
from r2p_cli.estimators.within_groups import less_levels
from r2p_cli.inference.conformal import rows_for_full_guarantee
from r2p_cli.inference.contrasts import IDENTITY, LOG, Contrast
from r2p_cli.inference.ratios.score_residuals import MOST_RATIO_ARMS, ScoreResiduals, log_ratios
from r2p_cli.inference.scores import Scores
from r2p_cli.model.records import Grower, Settings
from r2p_cli.options import ESTIMATORS, FitOptions
from r2p_cli.study.passes.tally import Tally
from r2p_cli.study.sample_size import FEWEST_ROWS
from r2p_cli.study.study import Study
from r2p_cli.study.units import Coding

# From so many rows, or clusters, 30% of them are enough to confirm what the rest can find.
LARGE_TABLE, MANY_CLUSTERS = 3_000, 300
FEWEST_PER_ARM = 6  # one more than a standard error needs
SPARE_ROWS = 1.35  # times what a guarantee needs, since a subgroup's held-out count varies


@dataclass(frozen=True, kw_only=True)
class Plan:
    coding: Coding
    settings: Settings  # as the model records them
    estimator: object  # a built-in one's name, or a custom model
    prefit: bool
    columns: int  # so many of the first may be split on
    modelled: list[int]  # the columns that the estimator sees
    least_size: int | None  # replaces a default `min_size` for a subgroup that clearly differs
    limits: list[str]  # the user's choices that could hide even a large difference
    guides_cuts: bool  # whether the estimator's effects bear on where to cut
    streams: bool  # whether rows that are not in memory search too
    growth: float = 1.0  # the rows that search, for each that is in memory

    @property
    def contrasts(self) -> list[Contrast]:
        """Of the outcome's means."""
        link = LOG if self.settings.scale == "relative" else IDENTITY
        return self.coding.kind.design.contrasts(self.coding.arms, link)

    @property
    def searches_ratios(self) -> bool:
        return self.settings.scale in ("odds", "hazard") and self.coding.has_event_ratio

    @property
    def searched_contrasts(self) -> list[Contrast]:
        """Of the scores that `rescaling` gives."""
        return log_ratios(self.coding.arms) if self.searches_ratios else self.contrasts

    def rescaling(self, in_memory: Scores) -> Callable[[Scores], Scores]:
        """From any rows' scores to those that the search reads."""
        return ScoreResiduals.of(in_memory) if self.searches_ratios and self.columns else _unchanged

    def fit(self, sample: Sample) -> Fit:
        return learn(self.coding, sample, self.modelled, self.estimator, self.prefit)


def _unchanged(scores: Scores) -> Scores:
    return scores


def learn(
    coding: Coding, sample: Sample, columns: list[int], choice: object, prefit: bool = False
) -> Fit:
    if sample.by_block and isinstance(choice, str) and choice != "constant":
        seen = replace(sample, features=sample.features.select(columns))
        sample = replace(sample, outcome=less_levels(seen, sample.block))
    return coding.kind.design.learn(
        sample, lambda own: registry.fit_on_columns(own, columns, choice, prefit)
    )


def choose_holdout(options: FitOptions, coding: Coding, tally: Tally) -> float:
    """0 where one test on all rows can allow for the search, which gains power."""
    if options.holdout:
        return options.holdout
    if coding.kind.supports.all_rows and not options.is_banded:
        return 0.0
    return default_share(tally.pooled(coding.keys).used, tally.clusters)


def default_share(rows: float, clusters: int) -> float:
    return 0.3 if rows >= LARGE_TABLE and not 0 < clusters < MANY_CLUSTERS else 0.5


def plan_search(options: FitOptions, study: Study, choice: object) -> Plan:
    coding, outcome = study.coding, study.coding.outcome
    if options.scale == "relative" and study.can_be_negative:
        raise InputError(
            f"--scale relative needs an outcome that is never negative, and {outcome.column!r} is. "
            "A ratio of its means would mean nothing."
        )
    if options.scale == "odds" and not outcome.binary:
        raise InputError(
            f"--scale odds needs a yes/no outcome, and {outcome.column!r} is none. Name the value "
            "that is the event with --event, or use --scale relative."
        )
    check_arms(options, coding.arms)
    settings = _settings(options, study, grower := _grower(options, study))
    has_columns = study.modelled or (study.columns and options.prefit)
    if not (has_columns and coding.kind.supports.estimator):
        choice = "constant"
    elif options.is_built_in and choice == "auto" and settings.grower == "tests":
        choice = "auto_all_rows"
    streams = _streams(study, grower)
    needs_rows = streams and not coding.kind.supports.individuals
    least = None if options.min_size else _least_size(study, needs_rows)
    growth = _growth(study) if streams else 1
    limits = _limits(options, settings, study, growth)
    sees_all = choice != "constant" and len(study.modelled) == len(study.columns)
    guides = sees_all and options.scale == "absolute" and coding.kind.supports.arm_means
    return Plan(
        coding=coding,
        settings=settings,
        estimator=choice,
        prefit=options.prefit,
        columns=study.searchable,
        modelled=study.modelled,
        least_size=least,
        limits=limits,
        guides_cuts=guides,
        streams=streams,
        growth=growth,
    )


def plan_to_measure(study: Study, first: Plan, options: FitOptions) -> Plan:
    """For an outcome that is not searched. A custom model was made for the first."""
    sample = study.sample.take(np.flatnonzero(study.discovery)) if study.holdout else study.sample
    name = measuring_estimator(sample, study.modelled, options.estimator)
    return replace(
        first, coding=study.coding, estimator=name, prefit=False, columns=0, guides_cuts=False
    )


def measuring_estimator(sample: Sample, modelled: list[int], asked: object) -> str:
    """A built-in one, whatever a model's file may name, or none where too little can be learnt."""
    folds = [sample.fold[sample.arm == arm] for arm in range(sample.arms)]
    are_enough = all(len(own) >= FEWEST_ROWS and np.ptp(own) > 0 for own in folds)
    if not (modelled and are_enough and np.ptp(sample.outcome) > 0):
        return "constant"
    return asked if isinstance(asked, str) and asked in ESTIMATORS[1:] else "auto_all_rows"


def check_arms(options: FitOptions, arms: int) -> None:
    """The conflicts that only the table can show."""
    if arms > MOST_RATIO_ARMS and options.scale in ("odds", "hazard"):
        raise InputError(
            f"--scale {options.scale} compares at most {MOST_RATIO_ARMS} arms, not {arms}. "
            "Keep some with --where, or name one with --treated."
        )
    if arms > 2 and options.is_banded:
        raise InputError(
            "--criterion paper, --lambda and --beta are for a plain difference between two arms. "
            "Drop them."
        )


def _streams(study: Study, grower: Grower) -> bool:
    """A tree that follows the estimator can see no more than the rows that trained that."""
    return grower == "tests" and bool(study.searchable) and not study.drawn.is_whole


def _least_size(study: Study, streams: bool) -> int:
    """With `streams`, enough for some to be in memory, as survival curves and some checks need."""
    return math.ceil(FEWEST_PER_ARM * (2 * _growth(study) if streams else 1))


def _growth(study: Study) -> float:
    """How many rows of a large table search, for each that is in memory."""
    return max((1 - study.holdout) / study.drawn.share, 1)


def _grower(options: FitOptions, study: Study) -> Grower:
    can_follow = study.coding.kind.supports.following and study.coding.arms <= 2
    can_follow &= options.scale == "absolute" and options.estimand == "all"
    is_asked = options.no_treatment or (options.holdout and not study.not_adjusted)
    if options.is_banded or (can_follow and is_asked):
        return "paper" if options.criterion == "paper" else "estimator"
    return "tests"


def _settings(options: FitOptions, study: Study, grower: Grower) -> Settings:
    paper, banded = grower == "paper", options.is_banded
    return Settings(
        alpha=options.alpha,
        criterion=options.criterion,
        # The paper's own values, or those that leave only the spread of the effects.
        lambda_=_or(options.lambda_, 0.5 if paper else 0.0) if banded else None,
        beta=_or(options.beta, 0.8 if paper else 1.0) if banded else None,
        gamma=_or(options.gamma, 0.05 if paper else 0.002),
        holdout=study.holdout,
        max_depth=options.max_depth,
        # Untested splits each cost the held-out test some power, so they get fewer.
        max_subgroups=options.max_subgroups or (6 if grower == "estimator" else 8),
        min_size=options.min_size
        or max(_min_size(study, options.alpha, grower), 10 if paper else 0),
        seed=options.seed,
        design=cast(Any, options.design),
        scale=cast(Any, options.scale),
        grower=grower,
        splits=cast(Any, options.splits),
    )


def _min_size(study: Study, alpha: float, grower: Grower) -> int:
    """Enough for the individual intervals' guarantee, if that leaves room for five subgroups."""
    smallest = int(np.bincount(arm := study.sample.arm).argmin())
    discovery = int(np.count_nonzero(study.discovery & (arm == smallest)))
    used = study.tally.arms[study.coding.keys[smallest]].used
    held_out = round(np.sum(arm == smallest) if study.drawn.is_whole else used) - discovery
    if streams := _streams(study, grower):
        discovery, held_out = round(used * (1 - study.holdout)), round(used * study.holdout)
    least = rows_for_full_guarantee(alpha, min(study.coding.arms, 2))
    for_guarantee = SPARE_ROWS * least * discovery / held_out if held_out else least
    # Otherwise 7% of the rows. A rule for under 0.5% is not worth reading.
    wanted = math.ceil(for_guarantee) if for_guarantee <= discovery / 5 else discovery // 14
    return max(wanted, discovery // 200, _least_size(study, streams))


def _limits(options: FitOptions, settings: Settings, study: Study, growth: float) -> list[str]:
    arm = study.units.arm[study.discovery]
    # Only a cut near the middle is then left, or one that removes a third of the impurity.
    large_leaves = (options.min_size or 0) > 0.4 * np.bincount(arm).min() * growth
    large_gains = settings.gamma > 0.3 and settings.grower != "tests"
    banded = settings.grower == "paper" or bool(settings.lambda_) or (settings.beta or 1) < 1
    follows_gp = options.is_built_in and options.estimator == "gp" and bool(options.holdout)
    limits = {
        "--max-subgroups 1 allows no split": settings.max_subgroups == 1,
        "--max-depth 0 allows no split": settings.max_depth == 0,
        f"--min-size {options.min_size} allows few splits or none": large_leaves,
        f"--gamma {options.gamma} allows few splits or none": large_gains,
        "the paper's criterion misses subgroups in noisy data": banded,
        f"gp learns from at most {gp.MAX_ROWS:,} rows": follows_gp and len(arm) > gp.MAX_ROWS,
    }
    return [text for text, applies in limits.items() if applies]


def _or(given: float | None, default: float) -> float:
    return default if given is None else given
