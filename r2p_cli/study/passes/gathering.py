"""The second pass: bring a bounded sample of the rows into memory, and summarize them all."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from r2p_cli.adding import Each, FieldByField
from r2p_cli.arrays import Ints, Mask
from r2p_cli.axes.units import Units
from r2p_cli.study.passes.batches import map_reduce
from r2p_cli.study.passes.sampling import HashSample, uniform
from r2p_cli.study.passes.summary import ColumnSummary
from r2p_cli.study.units import Coding, role_columns
from r2p_cli.tables.options import ColumnKind, ColumnKinds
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

    def is_like(self, other: "Rows") -> bool:
        """Whether they are the same rows of the table."""
        return np.array_equal(self.units.row, other.units.row)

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
class _Batches(FieldByField):
    rows: Each[list[Rows]]  # by outcome
    summary: ColumnSummary


def read_rows(coding: Coding, batch: pl.DataFrame, start: int) -> Rows:
    units = coding.read(batch, start)
    is_same = len(units) == len(batch) and units.count is None
    return Rows(units, batch if is_same else batch[units.row - start])


def gather(
    table: Table, codings: Sequence[Coding], kinds: ColumnKinds, drawn: HashSample
) -> list[Gathered]:
    """A row that stands for several units is repeated. The summary is of the first outcome's."""
    work = partial(_gather, codings, list(kinds), drawn)
    found, gathered = map_reduce(table, kinds | role_columns(codings), work), []
    shared = pl.concat([each.frame for each in found.rows[0]], rechunk=True)
    for parts in found.rows:
        is_same = all(a.frame is b.frame for a, b in zip(parts, found.rows[0], strict=True))
        frame = shared if is_same else pl.concat([each.frame for each in parts], rechunk=True)
        rows = Rows(replace(Units.joined([each.units for each in parts]), count=None), frame)
        is_used, is_idle = ~np.isnan(rows.units.values), rows.units.is_weightless
        lost = rows.take(~is_used & ~is_idle)
        gathered.append(Gathered(rows.take(is_used), lost, found.summary, rows.take(is_idle)))
    return gathered


def gather_by_id(
    table: Table, coding: Coding, name: str, kind: ColumnKind | None, share: float
) -> Rows:
    """All rows of a share of a column's values. A sample of rows would miss their repeats."""
    parts = map_reduce(table, {name: kind} | coding.kinds, partial(_by_id, coding, name, share))
    return Rows(
        Units.joined([each.units for each in parts]), pl.concat([each.frame for each in parts])
    )


def _gather(
    codings: Sequence[Coding], names: list[str], drawn: HashSample, batch: pl.DataFrame, start: int
) -> _Batches:
    read, summary = [read_rows(each, batch, start) for each in codings], ColumnSummary()
    if names:
        is_used = ~np.isnan(read[0].units.values)
        covariates = pl.DataFrame([read[0].frame[name] for name in names])
        summary.add(covariates if is_used.all() else covariates.filter(is_used))
    first, *others = (_drawn(each, drawn) for each in read)
    others = [Rows(x.units, first.frame) if x.is_like(first) else x for x in others]
    return _Batches(Each([each] for each in (first, *others)), summary)


def _drawn(rows: Rows, drawn: HashSample) -> Rows:
    copies = drawn.copies(rows.units)
    if (copies == 1).all():
        return rows
    return rows.take(np.repeat(np.arange(len(rows)), copies)).detached()


def _by_id(coding: Coding, name: str, share: float, batch: pl.DataFrame, start: int) -> list[Rows]:
    rows = read_rows(coding, batch, start)
    rows = rows.take(uniform(rows.frame[name].hash().to_numpy(), 0) < share)
    is_used = ~np.isnan(rows.units.values) & rows.frame[name].is_not_null().to_numpy()
    return [rows.take(is_used).detached()]
