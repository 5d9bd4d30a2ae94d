"""From a batch of the table to its units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from r2p_cli.arrays import Floats, Mask
from r2p_cli.axes.kind import Kind
from r2p_cli.axes.units import Units
from r2p_cli.errors import InputError
from r2p_cli.model.records import Outcome, Treatment
from r2p_cli.model.variables import Population
from r2p_cli.roles import Roles
from r2p_cli.study import labels
from r2p_cli.study.assignment.blocks import Lotteries, block_keys
from r2p_cli.study.passes.tally import completeness, label_codes, numbers
from r2p_cli.tables.options import ColumnKind, ColumnKinds


@dataclass(frozen=True, kw_only=True)
class Coding:
    """How any batch of the table becomes units."""

    kind: Kind
    roles: Roles
    kinds: dict[str, ColumnKind | None]  # of the roles' columns
    keys: tuple[str, ...]  # of the arms' labels, the control first
    treatment: Treatment | None
    outcome: Outcome
    blocks: Lotteries | None = None

    @property
    def arms(self) -> int:
        return len(self.keys)

    @property
    def labels(self) -> tuple[str, ...]:
        return self.treatment.labels if self.treatment else ()

    @property
    def has_event_ratio(self) -> bool:
        """Whether the arms have a hazard ratio or an odds ratio."""
        has_events = bool(self.outcome.binary or self.outcome.survival)
        return has_events and bool(self.treatment) and self.kind.supports.arm_means

    @property
    def population(self) -> Population:
        return self.treatment.population if self.treatment else "all"

    def read(self, batch: pl.DataFrame, start: int) -> Units:
        """The rows in the arms that are compared."""
        roles, arm = self.roles, np.zeros(len(batch), np.int8)
        if roles.treatment is not None:
            arm = label_codes(roles.arm_cells(batch), self.keys).astype(np.int8)
        units = Units(
            row=start + np.arange(len(batch)),
            arm=arm,
            values=np.where(completeness(batch, roles)[1], self._values(batch), np.nan),
            cluster=None if roles.cluster is None else batch[roles.cluster].hash().to_numpy(),
            propensity=numbers(batch, roles.propensity),
            size=numbers(batch, roles.weights),
            count=numbers(batch, roles.count),
        )
        units = self.kind.outcome.read(units, batch, roles, self.outcome)
        if self.treatment:
            units = self.kind.design.read(units, batch, roles, self.treatment)
        units = units if (arm >= 0).all() else units.take(arm >= 0)
        if self.blocks:
            units = self.blocks.place(units, block_keys(batch, roles)[units.row - start])
        self._check_propensity(units)
        return _by_value(units) if self.outcome.count and self.outcome.count.successes else units

    def _values(self, batch: pl.DataFrame) -> Floats:
        outcome = self.outcome
        if outcome.event is not None and not (outcome.count and outcome.count.successes):
            return has_label(batch[self.roles.outcome], outcome.event).astype(float)
        values = numbers(batch, self.roles.outcome)
        return np.minimum(values, outcome.cap) if isinstance(outcome.cap, float) else values

    def _check_propensity(self, units: Units) -> None:
        if units.propensity is None:
            return
        outside = ((units.propensity <= 0) | (units.propensity >= 1)) & ~np.isnan(units.values)
        if outside.any():
            raise InputError(
                f"The propensity column {self.roles.propensity!r} must lie strictly between 0 and "
                f"1, but has {units.propensity[outside][0]:g}. Rows that could get only one arm "
                "say nothing about the effect: remove them, or check --propensity."
            )


def role_columns(codings: Sequence[Coding]) -> ColumnKinds:
    return {name: kind for each in codings for name, kind in each.kinds.items()}


def has_label(series: pl.Series, *any_of: str) -> Mask:
    return label_codes(series, tuple(map(labels.key, any_of))) >= 0


def _by_value(cells: Units) -> Units:
    """A cell with its successes becomes two lines of a frequency table."""
    assert cells.count is not None
    successes = np.nan_to_num(cells.values)
    units = cells.take(np.repeat(np.arange(len(cells)), 2))
    count = np.column_stack([cells.count - successes, successes]).ravel()
    values = np.tile([0.0, 1.0], len(cells)) + 0 * units.values
    return replace(units, values=values, count=count).take(count > 0)
