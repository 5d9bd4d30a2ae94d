"""A single column from which the outcome can be all but read."""

from itertools import pairwise

import numpy as np

from r2p_cli.arrays import Floats, Ints, Mask
from r2p_cli.partition.binning import bin_column

COPY_CORRELATION = 0.95
SURE_ROWS = 20
MOST_BANDS = 6
ARM_SHOWS_Z = 4


def copies_outcome(values: Floats, levels: int, outcome: Floats, arm: Ints, binary: bool) -> bool:
    present = ~np.isnan(values)
    if (
        not levels
        and present.sum() >= SURE_ROWS
        and _is_copy(values[present], outcome[present], arm[present] > 0)
    ):
        return True
    if binary:
        return _implies_event(values, levels, outcome)
    return _shares_zeros(values, levels, outcome) or _is_banded(values[present], outcome[present])


def _is_copy(values: Floats, outcome: Floats, treated: Mask) -> bool:
    """A baseline reading can be as close, but then the treatment still shows in what it leaves."""
    if not values.std() > 0 < outcome.std():
        return False
    values, outcome = ((each - each.mean()) / each.std() for each in (values, outcome))
    correlation = float(values @ outcome) / len(values)
    terms = (outcome - correlation * values) * (treated - treated.mean())
    shows = abs(correlation) < 0.9999 and abs(terms.sum()) > ARM_SHOWS_Z * np.linalg.norm(terms)
    return abs(correlation) >= COPY_CORRELATION and not shows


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
