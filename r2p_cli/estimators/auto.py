"""Blend the built-in models that are worth their time at this table size."""

from r2p_cli.estimators import gp, linear, shared_baseline, trees
from r2p_cli.estimators.base import Fit, Sample
from r2p_cli.estimators.dense import MAX_INDICATORS

GP_UP_TO_ROWS = 500  # its cost is cubic, and trees catch up with it from about here
GP_UP_TO_COLUMNS = 150  # it tunes four scales for each, which would then outnumber the rows
# Beyond these, boosting has the rows to follow a trend or a sharp edge as well.
LINEAR_UP_TO_CELLS = 1_000_000
LINEAR_UP_TO_COLUMNS = 500
BAGGED_UP_TO_ROWS = 40_000


def fit(sample: Sample) -> Fit:
    return blend(sample, with_gp=len(sample) <= GP_UP_TO_ROWS)


def blend(sample: Sample, with_gp: bool) -> Fit:
    width = sum(min(levels, MAX_INDICATORS) or 1 for levels in sample.features.levels)
    for_baseline = {"boosted": trees.cross_fit_baseline}
    for_effect = {"boosted": trees.cross_fit_effect}
    if len(sample) <= BAGGED_UP_TO_ROWS:
        for_effect["bagged"] = trees.cross_fit_bagged
    if len(sample) * width <= LINEAR_UP_TO_CELLS and width <= LINEAR_UP_TO_COLUMNS:
        for_baseline["linear"] = for_effect["linear"] = linear.cross_fit
    whole = {"gp": gp.fit(sample)} if with_gp and width <= GP_UP_TO_COLUMNS else {}
    return shared_baseline.fit(sample, for_baseline, for_effect, whole)
