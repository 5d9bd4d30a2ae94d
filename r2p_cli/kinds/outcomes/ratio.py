"""A ratio of sums is the mean of the rows' own ratios, weighted by their denominators."""

from collections.abc import Iterator
from dataclasses import replace
from typing import cast

import numpy as np
import polars as pl
from msgspec import structs

from r2p_cli.arrays import Floats
from r2p_cli.axes.kind import OutcomeType, Specification, Supports
from r2p_cli.axes.tallies import ArmTally, Fault
from r2p_cli.axes.units import Response, Units
from r2p_cli.estimators.base import Sample
from r2p_cli.model.records import Outcome
from r2p_cli.roles import Roles
from r2p_cli.study.outcomes import describe_amount
from r2p_cli.study.passes.tally import negative, numbers
from r2p_cli.tables.table import Table


class Ratio(OutcomeType):
    # On all rows, a treatment that moves the denominators would pass for one whose effect varies.
    supports = Supports(
        estimator=False, individuals=False, all_rows=False, modifiers=False, following=False
    )

    def faults(self, batch: pl.DataFrame, roles: Roles) -> Iterator[Fault]:
        yield negative(batch, per := str(roles.per), "--per")
        if batch[roles.outcome].dtype.is_numeric():
            orphans = (numbers(batch, per) == 0) & (np.abs(numbers(batch, roles.outcome)) > 0)
            rule = f"--per needs a denominator above 0 wherever {roles.outcome!r} is not 0"
            yield Fault(orphans, per, rule)

    def describe(
        self, table: Table, roles: Roles, tally: ArmTally, is_number: bool, said: Specification
    ) -> Outcome:
        amount = describe_amount(roles.outcome, tally, is_number, "--per")
        return structs.replace(amount, per=roles.per)

    def read(self, units: Units, batch: pl.DataFrame, roles: Roles, outcome: Outcome) -> Units:
        per = numbers(batch, roles.per)
        return replace(units, size=per if units.size is None else units.size * per, per=per)

    def response(self, outcome: Outcome, units: Units) -> Response:
        return lambda units, features: units.values / cast(Floats, units.per)

    def as_scored(self, sample: Sample) -> Sample:
        """A block's level stays in, since the treatment may move the weights that it would get."""
        return replace(sample, blocking=None)
