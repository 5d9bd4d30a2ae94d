"""Blend the built-in models that are worth their time at this table size."""

from r2p_cli.estimators import boosted, gp, linear, shared_baseline
from r2p_cli.estimators.base import Fit, Sample

GP_UP_TO_ROWS = 500  # its cost is cubic, and trees catch up with it from about here
GP_UP_TO_COLUMNS = 150
LINEAR_UP_TO_CELLS = 3_000_000  # beyond this, trees have the rows to follow a trend as well


def fit(sample: Sample) -> Fit:
    width = sum(min(levels, 30) or 1 for levels in sample.features.levels)
    learners = dict(boosted.LEARNERS)
    if len(sample) * width <= LINEAR_UP_TO_CELLS and width <= 500:
        learners["linear"] = (linear.cross, linear.cross)
    small = len(sample) <= GP_UP_TO_ROWS and width <= GP_UP_TO_COLUMNS
    return shared_baseline.fit(sample, learners, {"gp": gp.fit(sample)} if small else {})
