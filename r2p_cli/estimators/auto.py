"""Blend the built-in models that are worth their time at this table size."""

from r2p_cli.estimators import gp, linear, shared_baseline, sparse, trees
from r2p_cli.estimators.base import Fit, Sample
from r2p_cli.estimators.dense import MAX_INDICATORS
from r2p_cli.estimators.shared_baseline import Learners

GP_UP_TO_ROWS = 500  # its cost is cubic, and trees catch up with it from about here
GP_UP_TO_COLUMNS = 150  # it tunes four scales for each, which would then outnumber the rows
# Beyond these, boosting has the rows to follow a trend or a sharp edge as well.
LINEAR_UP_TO_CELLS = 1_000_000
LINEAR_UP_TO_COLUMNS = 500
BAGGED_UP_TO_ROWS = 40_000
SPARSE_BASELINE_UP_TO_ROWS = 20_000  # `arms` has one too. At 100,000 it would double a fit's time
SPARSE_UP_TO_ROWS = 100_000  # of the whole table, since every row must then be scored with it
FAINT_BOOSTED_FROM_ROWS = (
    5_000  # on fewer, boosting adds to the others only where effects are large
)
# Out-of-sample loss seldom tells models of a faint effect apart. Until it does, the blend leans to
# those that shrink by the evidence, and away from boosting, which follows noise the most.
EFFECT_PRIOR = {"sparse": 5.0, "boosted": 0.3}
PRIOR_WITH_ARMS = EFFECT_PRIOR | {"arms": 4.5, "sparse": 2.0}  # the two share about that much


def fit(sample: Sample) -> Fit:
    return blend(sample, with_gp=len(sample) <= GP_UP_TO_ROWS)


def blend(sample: Sample, with_gp: bool) -> Fit:
    width = sum(min(levels, MAX_INDICATORS) or 1 for levels in sample.features.levels)
    whole = {"gp": gp.fit(sample)} if with_gp and width <= GP_UP_TO_COLUMNS else {}
    return shared_baseline.fit(sample, _learners(len(sample), width, sample.unseen), whole)


def _learners(rows: int, width: int, unseen: int) -> Learners:
    chosen = Learners({"boosted": trees.cross_fit_baseline}, {"boosted": trees.cross_fit_effect})
    if rows <= BAGGED_UP_TO_ROWS:
        chosen.effect["bagged"] = trees.cross_fit_bagged
    if rows * width <= LINEAR_UP_TO_CELLS and width <= LINEAR_UP_TO_COLUMNS:
        chosen.baseline["linear"] = chosen.effect["linear"] = linear.cross_fit
    if rows + unseen <= SPARSE_UP_TO_ROWS:
        chosen.effect["sparse"], chosen.prior = sparse.cross_fit, EFFECT_PRIOR
        chosen.scout = chosen.baseline.get("linear")
        if rows <= SPARSE_BASELINE_UP_TO_ROWS:
            chosen.baseline["sparse"] = sparse.cross_fit
            chosen.direct["arms"], chosen.prior = sparse.cross_fit_arms, PRIOR_WITH_ARMS
        if rows < FAINT_BOOSTED_FROM_ROWS:
            chosen.large_effect["boosted"] = chosen.effect.pop("boosted")
    return chosen
