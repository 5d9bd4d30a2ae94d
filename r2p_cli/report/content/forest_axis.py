"""The one axis of a forest plot: how far it reaches, and its ticks if it is of ratios."""

import math
from collections.abc import Sequence
from statistics import median

from r2p_cli.report.content.page import PlotAxis, Span

# Past the outer estimates, in typical intervals. One tiny group would else squeeze all the rest.
REACH = 1.0
MOST_TICKS = 5
_LARGEST_LOG = math.log(1e6)


def forest_axis(spans: Sequence[Span], is_ratio: bool, has_null: bool) -> PlotAxis:
    """Ratios come as their logarithms. Means have no null, and are drawn against the first."""
    null = 0.0 if has_null else spans[0].middle
    whole = [each for each in spans if math.isfinite(each.high - each.low)]
    middles = [null, *(each.middle for each in whole)]
    ends = [null, *(end for each in spans for end in (each.low, each.high) if math.isfinite(end))]
    reach = REACH * median(each.high - each.low for each in whole) if whole else math.inf
    low, high = max(min(ends), min(middles) - reach), min(max(ends), max(middles) + reach)
    margin = (high - low) / 20 or 1.0
    low, high = low - margin, high + margin
    if not is_ratio:
        return PlotAxis(low, high, null)
    low, high = max(low, -_LARGEST_LOG), min(high, _LARGEST_LOG)
    return PlotAxis(low, high, null, _ratio_ticks(low, high))


def _ratio_ticks(low: float, high: float) -> list[tuple[float, str]]:
    """Outwards from 1, the roundest ratios that leave room for each other's labels."""
    powers = [10.0**power for power in sorted(range(-6, 7), key=abs)]
    wanted = [*powers, 0.5, 2, 0.2, 5, 0.05, 20, 0.02, 50, 0.3, 3, 0.7, 1.5]
    wanted += [1 + step / parts for parts in (5, 10, 20, 100, 500) for step in (-1, 1, -2, 2)]
    ticks: list[float] = []
    for place in map(math.log, wanted):
        if low <= place <= high and all(abs(place - t) > (high - low) / MOST_TICKS for t in ticks):
            ticks.append(place)
    return [(place, f"{math.exp(place):g}") for place in sorted(ticks)]
