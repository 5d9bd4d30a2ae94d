"""How large a new trial must be to confirm a subgroup."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import ndtri

from r2p_cli.arrays import Floats
from r2p_cli.inference.contrasts import Contrast
from r2p_cli.inference.effects import Measure
from r2p_cli.inference.group_tests import side_weights
from r2p_cli.inference.means import ArmMeans
from r2p_cli.model.records import NewTrial

POWER = 0.8  # the usual
# Units in each arm of the subgroup. With fewer, the normal law behind the formula would flatter.
FEWEST_UNITS = 15
MOST_ROWS = 1e12


def new_trials(
    expected: ArmMeans, observed: ArmMeans, measure: Measure, searched: Sequence[Contrast]
) -> Iterator[NewTrial]:
    """For each subgroup. `expected` is corrected for the search, and `observed` has the noise.

    Of several arms, it is for the one in which the subgroup stands out most.
    """
    rows, each = np.array([g.sums.n for g in observed.groups]), np.eye(len(observed.groups))
    factor = float(ndtri(1 - measure.alpha / 2) + ndtri(POWER)) ** 2

    def growth(weights: Floats, contrast: Contrast) -> float:
        """By how many times the rows must be multiplied."""
        if not (expected.is_defined(contrast) and observed.is_defined(contrast)):
            return math.inf
        value, noise = (m.combined(weights[None], [contrast]) for m in (expected, observed))
        return factor * noise.variance / value.value**2 if value.value**2 else math.inf

    for at, (own, group) in enumerate(zip(each, observed.groups, strict=True)):
        gaps = [growth(own - side_weights(observed.sizes, own == 0), c) for c in searched]
        arm, clusters = int(np.argmin(gaps)), group.sums.clusters_by_arm()
        least = FEWEST_UNITS / max((group.sums.rows if clusters is None else clusters).min(), 1)
        yield NewTrial(
            measure.labels[arm + 1],
            _rounded_up(rows[at] * max(growth(own, measure.contrasts[arm]), least)),
            _rounded_up(rows.sum() * max(gaps[arm], least)),
        )


def _rounded_up(rows: float) -> int | None:
    """To two digits: the effect behind it is known to no more."""
    if rows > MOST_ROWS:
        return None
    step = 10 ** max(math.floor(math.log10(rows)) - 1, 0)
    return int(math.ceil(rows / step) * step)
