"""What a cap cuts, from every row: a sample would miss the few huge values that it is there for."""

import dataclasses
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl
from msgspec import UNSET, structs

from r2p_cli.adding import FieldByField
from r2p_cli.arrays import Floats
from r2p_cli.model.records import Capped
from r2p_cli.study.passes.batches import map_reduce
from r2p_cli.study.units import Coding
from r2p_cli.tables.table import Table


@dataclass(frozen=True)
class Excess(FieldByField):
    """Sums by arm, of the parts of the outcomes that lie over the cap."""

    rows: Floats
    over: Floats  # the rows that have such a part
    nonzero: Floats
    magnitude: Floats  # of the outcomes themselves
    weight: Floats  # what an arm's mean divides by
    total: Floats  # weighted, as the squares are
    squares: Floats

    @property
    def record(self) -> Capped:
        share = min(self.total.sum() / self.magnitude.sum(), 1.0)
        return Capped(float(self.over.sum() / self.rows.sum()), float(share))

    def gaps(self) -> tuple[Floats, Floats]:
        """What the cap takes from each treated arm's effect, and its standard error."""
        means, variances = self.total / self.weight, self.squares / self.weight**2
        return means[1:] - means[0], np.sqrt(variances[1:] + variances[0])


def measure_excess(table: Table, coding: Coding) -> Excess | None:
    if not isinstance(cap := coding.outcome.cap, float):
        return None
    uncapped = dataclasses.replace(coding, outcome=structs.replace(coding.outcome, cap=UNSET))
    return map_reduce(table, coding.kinds, partial(_of_batch, uncapped, cap))


def _of_batch(coding: Coding, cap: float, batch: pl.DataFrame, start: int) -> Excess:
    units = coding.read(batch, start)
    units = units.take(~np.isnan(units.values))
    values, ones = units.values, np.ones(len(units))
    size = ones if units.size is None else units.size
    weight = size if units.per is None else size / units.per
    excess, count = (
        weight * np.maximum(values - cap, 0),
        ones if units.count is None else units.count,
    )
    parts = (ones, values > cap, values != 0, weight * np.abs(values), size, excess, excess**2)
    return Excess(*(np.bincount(units.arm, count * each, coding.arms) + 0.0 for each in parts))
