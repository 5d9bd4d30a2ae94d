"""The second pass: bring a bounded sample of the rows into memory, and summarize them all."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from r2p_cli.arrays import Ints, Mask
from r2p_cli.study.passes.batches import map_reduce
from r2p_cli.study.passes.sampling import HashSample, uniform
from r2p_cli.study.passes.summary import ColumnSummary
from r2p_cli.study.units import Coding, Units
from r2p_cli.tables.options import ColumnKind
from r2p_cli.tables.table import Table


@dataclass(frozen=True)
class Rows:
    units: Units
    frame: pl.DataFrame  # their other columns

    def __len__(self) -> int:
        return len(self.units)

    def take(self, rows: Mask | Ints) -> "Rows":
        if rows.dtype == bool and rows.all():
            return self
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        return Rows(self.units.take(rows), self.frame[rows])

    def detached(self) -> "Rows":
        """Rows that are taken from a batch would keep all of its text in memory."""
        return Rows(self.units, self.frame.shrink_to_fit())


@dataclass(frozen=True)
class Gathered:
    used: Rows
    lost: Rows  # with an arm, but no outcome or design
    summary: ColumnSummary
    weightless: Rows  # these add nothing to any sum, and so are not lost


@dataclass(frozen=True)
class _Batches:
    rows: list[Rows]
    summary: ColumnSummary

    def __add__(self, other: "_Batches") -> "_Batches":
        return _Batches(self.rows + other.rows, self.summary + other.summary)


def read_rows(coding: Coding, batch: pl.DataFrame, start: int) -> Rows:
    units = coding.read(batch, start)
    is_same = len(units) == len(batch) and units.count is None
    return Rows(units, batch if is_same else batch[units.row - start])


def gather(
    table: Table, coding: Coding, kinds: dict[str, ColumnKind | None], drawn: HashSample
) -> Gathered:
    """A row that stands for several units is repeated."""
    found = map_reduce(table, kinds | coding.kinds, partial(_gather, coding, list(kinds), drawn))
    units = replace(Units.joined([each.units for each in found.rows]), count=None)
    rows = Rows(units, pl.concat([each.frame for each in found.rows], rechunk=True))
    is_used, is_idle = ~np.isnan(units.values), units.is_weightless
    return Gathered(
        rows.take(is_used), rows.take(~is_used & ~is_idle), found.summary, rows.take(is_idle)
    )


def gather_by_id(
    table: Table, coding: Coding, name: str, kind: ColumnKind | None, share: float
) -> Rows:
    """All rows of a share of a column's values. A sample of rows would miss their repeats."""
    parts = map_reduce(table, {name: kind} | coding.kinds, partial(_by_id, coding, name, share))
    return Rows(
        Units.joined([each.units for each in parts]), pl.concat([each.frame for each in parts])
    )


def _gather(
    coding: Coding, names: list[str], drawn: HashSample, batch: pl.DataFrame, start: int
) -> _Batches:
    rows, summary = read_rows(coding, batch, start), ColumnSummary()
    is_used = ~np.isnan(rows.units.values)
    covariates = pl.DataFrame([rows.frame[name] for name in names])
    if names:
        summary.add(covariates if is_used.all() else covariates.filter(is_used))
    if not drawn.is_whole or rows.units.count is not None:
        rows = rows.take(np.repeat(np.arange(len(rows)), drawn.copies(rows.units))).detached()
    return _Batches([rows], summary)


def _by_id(coding: Coding, name: str, share: float, batch: pl.DataFrame, start: int) -> list[Rows]:
    rows = read_rows(coding, batch, start)
    rows = rows.take(uniform(rows.frame[name].hash().to_numpy(), 0) < share)
    is_used = ~np.isnan(rows.units.values) & rows.frame[name].is_not_null().to_numpy()
    return [rows.take(is_used).detached()]
