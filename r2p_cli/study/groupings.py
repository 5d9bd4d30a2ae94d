"""Groups of rows by one column's values: for --by, and for the effect along a modifier."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

import numpy as np
import polars as pl

from r2p_cli.arrays import Ints
from r2p_cli.binning import roundest
from r2p_cli.errors import InputError
from r2p_cli.model.rules import Condition
from r2p_cli.study.encoding import MAX_LEVELS
from r2p_cli.study.matching import UNMATCHED, match
from r2p_cli.study.sample_size import ROWS_TO_ESTIMATE
from r2p_cli.tables.options import ColumnKind
from r2p_cli.tables.values.bands import MOST_BANDS, are_bands, in_order

MOST_NUMBERS, MOST_CATEGORIES = 6, 12  # shown one by one: a score from 0 to 5, or the months
# Of a band's rows, the share that a cut may move to reach a rounder value. A quartile then stays
# within 1% of all rows. The bands of a plot are not called quantiles, and need short labels.
QUARTILE_SLACK, PLOT_SLACK = 0.04, 0.2


@dataclass(frozen=True)
class Grouping:
    column: str
    groups: list[Condition]
    minor: frozenset[int] = frozenset()  # categories that are shown only if they stand out

    def places(self, frame: pl.DataFrame) -> Ints:
        if not self.minor:
            return match(frame, [[group] for group in self.groups])
        named = {g.values[0]: at for at, g in enumerate(self.groups) if g.values and not g.negate}
        cells, rest = frame[self.column], len(named)
        places = cells.replace_strict(named, default=rest, return_dtype=pl.Int16).to_numpy()
        gaps = rest + 1 if len(self.groups) > rest + 1 else UNMATCHED
        return np.where(cells.is_null().to_numpy(), gaps, places)


def group_by(
    series: pl.Series,
    kind: ColumnKind,
    cuts: Sequence[str] = (),
    most: int = 4,
    arm: Ints | None = None,
    slack: float = QUARTILE_SLACK,
) -> Grouping:
    """An ordered column is cut where `cuts` say, or else near `most` quantiles.

    Given each row's `arm`, every category that can be measured gets a group.
    """
    name, present, minor = series.name, series.drop_nulls(), frozenset[int]()

    def condition(**test: Any) -> Condition:
        return Condition(column=name, kind=kind, **{"missing": False, **test})

    is_few = kind == "number" and not cuts and present.n_unique() <= MOST_NUMBERS
    if kind in ("text", "boolean") or is_few:
        if cuts:
            raise InputError(f"--by cannot cut {name!r}, which holds categories. Name it alone.")
        values, has_others = _commonest(present)
        if has_others and arm is not None:
            shown, values = set(values), in_order({*values, *_measurable(series, arm)})
            minor = frozenset(at for at, value in enumerate(values) if value not in shown)
        groups = [condition(values=[value], negate=False) for value in values]
        if has_others:
            groups.append(condition(values=values, negate=True))
    else:
        edges = [
            None,
            *(_given(name, cuts, kind) if cuts else _quantiles(present, kind, most, slack)),
            None,
        ]
        groups = [
            condition(low=low, high=high) for low, high in zip(edges, edges[1:], strict=False)
        ]
    if series.has_nulls():
        groups.append(condition(values=[], negate=False, missing=True))
    return Grouping(name, groups, minor)


def _commonest(present: pl.Series) -> tuple[list[Any], bool]:
    """In their order, and whether any were left out. A scale of bands is kept whole."""
    counts = present.rename("value").value_counts().sort("count", "value", descending=[True, False])
    ranked, is_text = counts["value"], present.dtype == pl.String
    is_scale = is_text and are_bands(ranked.head(MOST_BANDS + 1).to_list())
    values = ranked.head(MOST_BANDS if is_scale else MOST_CATEGORIES).to_list()
    return in_order(values) if is_text else sorted(values), len(values) < len(ranked)


def _measurable(series: pl.Series, arm: Ints) -> list[str]:
    """As many as a rule can tell apart, the largest first."""
    cells = pl.DataFrame({"value": series, "arm": arm}).drop_nulls().group_by("value", "arm").len()
    sizes = cells.filter(pl.col("len") >= ROWS_TO_ESTIMATE).group_by("value")
    whole = sizes.agg(arms=pl.len(), rows=pl.col("len").sum()).filter(pl.col("arms") > arm.max())
    return whole.sort("rows", "value", descending=[True, False])["value"].head(MAX_LEVELS).to_list()


def _given(name: str, cuts: Sequence[str], kind: ColumnKind) -> list[Any]:
    try:
        if kind == "number":
            if np.isfinite(numbers := sorted(set(map(float, cuts)))).all():
                return numbers
            raise ValueError
        read = date.fromisoformat if kind == "date" else datetime.fromisoformat
        return sorted({read(cut.strip()).isoformat() for cut in cuts})
    except ValueError:
        example = "50:65" if kind == "number" else "2024-01-01:2024-07-01"
        raise InputError(
            f"--by cannot read the cuts of {name!r}. Write {name}={example}."
        ) from None


def _quantiles(present: pl.Series, kind: ColumnKind, groups: int, slack: float) -> list[Any]:
    """The roundest values near them."""
    ranked, levels = present.sort(), np.arange(1, groups) / groups
    if not len(ranked):
        return []

    def at(shares: Any) -> pl.Series:
        return ranked.gather((shares * (len(ranked) - 1)).astype(int))

    if kind != "number":
        days = at(levels).dt.truncate("1d").unique().sort()
        return [day.isoformat() for day in days if day > ranked[0]]
    values = ranked.cast(pl.Float64).to_numpy()
    low, high = (at(levels + side / groups).cast(pl.Float64).to_numpy() for side in (-slack, slack))
    # Where one value holds all those rows, it goes whole to the side that is nearer the quantile.
    below, through = np.searchsorted(values, high), np.searchsorted(values, high, "right")
    goes_below = (low == high) & ((below + through < 2 * levels * len(values)) | (below == 0))
    following = values[np.minimum(through, len(values) - 1)]
    cuts = np.where(goes_below, following, roundest(low, high))
    return [cut for cut in np.unique(cuts).tolist() if cut > values[0]]
