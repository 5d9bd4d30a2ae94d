"""A ratio of sums is the mean of the rows' own ratios, weighted by their denominators."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl
from msgspec import structs

from r2p_cli.arrays import Floats
from r2p_cli.estimators.base import Sample
from r2p_cli.inference.scores import Scores
from r2p_cli.kinds.base import Kind, Response, Supports
from r2p_cli.model.records import Outcome
from r2p_cli.roles import Roles
from r2p_cli.study.coding import Question
from r2p_cli.study.outcomes import describe_amount
from r2p_cli.study.passes.tally import ArmTally, Fault, negative, numbers
from r2p_cli.study.units import Coding, Units
from r2p_cli.tables.table import Table


class Ratio(Kind):
    title, flags = "a ratio of sums (--per)", ("per",)
    refuses = ("estimator", "event", "also")
    # On all rows, a treatment that moves the denominators would pass for one whose effect varies.
    supports = Supports(False, False, all_rows=False, modifiers=False, following=False, paper=False)

    def faults(self, batch: pl.DataFrame, roles: Roles) -> Iterator[Fault]:
        yield negative(batch, per := str(roles.per), "--per")
        if batch[roles.outcome].dtype.is_numeric():
            orphans = (numbers(batch, per) == 0) & (np.abs(numbers(batch, roles.outcome)) > 0)
            rule = f"--per needs a denominator above 0 wherever {roles.outcome!r} is not 0"
            yield Fault(orphans, per, rule)

    def outcome(
        self, table: Table, roles: Roles, tally: ArmTally, is_number: bool, question: Question
    ) -> Outcome:
        amount = describe_amount(roles.outcome, tally, is_number, "--per")
        return structs.replace(amount, per=roles.per)

    def read(self, units: Units, batch: pl.DataFrame, coding: Coding) -> Units:
        per = numbers(batch, coding.roles.per)
        size = per if units.size is None else units.size * per
        return replace(units, size=size, others=per[:, None])

    def scores(self, sample: Sample, predicted: Floats) -> Scores:
        """A block's level stays in, since the treatment may move the weights that it would get."""
        return super().scores(replace(sample, blocking=None), predicted)

    def response(self, coding: Coding, units: Units) -> Response:
        return lambda units, features: units.values / units.other(0)
