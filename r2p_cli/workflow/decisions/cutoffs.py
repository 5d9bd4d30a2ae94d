"""How the predicted effects spread over the fitted rows, so that a plan can fix its threshold."""

import numpy as np

from r2p_cli.arrays import Floats
from r2p_cli.estimators.base import Predictor, Sample, contrast
from r2p_cli.estimators.effects_only import effects_only
from r2p_cli.model.records import Cutoffs
from r2p_cli.scoring.ranking import comparable

MOST_ROWS = 20_000  # they place a fifth of the rows to 0.3% of the table
_TAIL = np.array([0, 0.001, 0.002, 0.005])  # a budget may be a few rows in a thousand
LEVELS = np.concatenate([_TAIL, np.arange(1, 100) / 100, 1 - _TAIL[::-1]])


def find_cutoffs(sample: Sample, predictor: Predictor) -> Cutoffs:
    """By the saved estimator, which `predict` will use, and not by those of the folds."""
    some = np.random.default_rng(0).permutation(len(sample))[:MOST_ROWS]
    effects = comparable(contrast(effects_only(predictor).predict(sample.features.take(some))))
    return cutoffs_of(effects, None if sample.size is None else sample.size[some])


def cutoffs_of(effects: Floats, sizes: Floats | None) -> Cutoffs:
    values, place, counts = np.unique(effects, return_inverse=True, return_counts=True)
    totals = np.bincount(place, sizes).cumsum()
    ends = np.append(0, totals / totals[-1])
    points = []
    for at in np.unique(np.searchsorted(ends[1:], LEVELS)):
        is_tie = counts[at] > 1
        shares = ends[at : at + 2] if is_tie else [ends[at : at + 2].mean()]
        points += [(float(values[at]), round(float(share), 9)) for share in shares]
    return Cutoffs(*map(list, zip(*points, strict=True)))
