"""A single column from which the outcome can be all but read."""

from itertools import pairwise
from typing import Any

import numpy as np

from r2p_cli.arrays import Floats, Ints, Mask
from r2p_cli.binning import bin_column

COPY_CORRELATION = 0.95  # a baseline reading seldom comes so close to a later one
SURE_ROWS = 20  # without an exception, so many put the rate of exceptions under 15%
MOST_BANDS = 6  # as on a scale from none to severe
ARM_SHOWS_Z = 4  # clear among hundreds of columns


def copies_outcome(values: Floats, levels: int, outcome: Floats, arm: Ints, binary: bool) -> bool:
    present: Any = ~np.isnan(values)
    count, present = present.sum(), slice(None) if present.all() else present
    if (
        not levels
        and count >= SURE_ROWS
        and _is_copy(values[present], outcome[present], arm[present] > 0)
    ):
        return True
    if binary:
        return _implies_event(values, levels, outcome)
    return _shares_zeros(values, levels, outcome) or _is_banded(values[present], outcome[present])


def _is_copy(values: Floats, outcome: Floats, treated: Mask) -> bool:
    """A baseline reading can be as close, but then the treatment still shows in what it leaves."""
    values, outcome = values - values.mean(), outcome - outcome.mean()
    lengths = np.linalg.norm(values), np.linalg.norm(outcome)
    if not min(lengths) > 0:
        return False
    if abs(correlation := float(values @ outcome / lengths[0] / lengths[1])) < COPY_CORRELATION:
        return False
    terms = (outcome / lengths[1] - correlation * values / lengths[0]) * (treated - treated.mean())
    return abs(correlation) >= 0.9999 or abs(terms.sum()) <= ARM_SHOWS_Z * np.linalg.norm(terms)


def _is_banded(values: Floats, outcome: Floats) -> bool:
    """Whether each value marks its own range of the outcome, as "low weight" or "no earnings" do.

    Bands cut from the outcome lie close together, where an honest cause would leave a wide gap.
    """
    if len(np.unique(values[:200])) > MOST_BANDS:
        return False
    bands = sorted((outcome[values == each] for each in np.unique(values)), key=np.mean)
    if not 2 <= len(bands) <= MOST_BANDS or sorted(map(len, bands))[-2] < SURE_ROWS:
        return False
    gaps = [high.min() - low.max() for low, high in pairwise(bands)]
    return bool(min(gaps) > 0 and min(gaps) < max(band.std() for band in bands))


def _implies_event(values: Floats, levels: int, outcome: Floats) -> bool:
    """Whether rows off the column's usual value have the rarer outcome: a sale needs a visit."""
    rarer = outcome == float(outcome.mean() < 0.5)
    codes = bin_column(values, levels).codes
    unusual = codes != np.bincount(codes[~rarer]).argmax()
    return bool(unusual.sum() >= SURE_ROWS and rarer[unusual].mean() >= 0.99)


def _shares_zeros(values: Floats, levels: int, outcome: Floats) -> bool:
    """Whether a mostly-zero outcome is zero exactly where the column is: spend needs a sale."""
    nonzero, marked = outcome != 0, np.nan_to_num(values) != 0
    if levels > 3 or not SURE_ROWS <= nonzero.sum() <= len(outcome) / 2:
        return False
    return bool((nonzero != marked).sum() <= 0.02 * nonzero.sum())
