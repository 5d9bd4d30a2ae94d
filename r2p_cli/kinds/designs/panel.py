"""Difference in differences: the effect on the treated, from each unit's change.

A cohort is the units that start together. Each treated period is set against the cohort's last
untreated one, and against the same change in the untreated units, by the doubly robust score of
Sant'Anna and Zhao (2020). The effect is the mean over all treated periods of all treated units
(Callaway and Sant'Anna 2021).

A unit's `others` are the number of its first treated period, and then its outcome in each period.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import polars as pl
from msgspec import structs

from r2p_cli.arrays import Floats, Ints
from r2p_cli.axes.kind import (
    OF_SEVERAL_RESPONSES,
    Arms,
    Design,
    Fitted,
    Learner,
    Specification,
    Supports,
)
from r2p_cli.axes.tallies import Fault
from r2p_cli.axes.units import Response, Units
from r2p_cli.diagnostics.shapes.columns import slope_z
from r2p_cli.errors import InputError
from r2p_cli.estimators import constant
from r2p_cli.estimators.base import Fit, Sample
from r2p_cli.estimators.per_arm import regression, side_by_side
from r2p_cli.findings import Finding
from r2p_cli.inference.contrasts import IDENTITY, Contrast, Link, Quotient
from r2p_cli.inference.scores import Scores
from r2p_cli.kinds.designs.event_study import event_study, on_the_treated
from r2p_cli.kinds.designs.panel_table import TREATED, UNTREATED, Trajectories, join_periods
from r2p_cli.model.records import Lag, Panel, Treatment
from r2p_cli.roles import Roles
from r2p_cli.study import labels
from r2p_cli.study.outcomes import LARGEST
from r2p_cli.study.passes.tally import count_values, numbers
from r2p_cli.tables.options import ColumnKinds
from r2p_cli.tables.table import Table

FEWEST_TO_MODEL = 30  # units of a cohort, for its share to be worth a model
# A parallel trend is rejected gravely in 1% of sound panels, as other premises are.
TRENDS_LEVEL, TRENDS_GRAVE = 0.05, 0.01
STARTS_Z = 3.0  # clear among eight subgroups


class DifferenceInDifferences(Design):
    """It learns from one outcome's rows, so each outcome gets a copy."""

    flag = "--design did"

    def __init__(self) -> None:
        self.long: Trajectories | None = None  # a long table is never streamed, so it may be held
        self.starts: Ints = np.array([1])
        self.shares: Floats = np.ones(1)  # of the cohorts, among the treated
        self.drift: Floats = np.zeros(1)  # the untreated units' mean change, for each cohort

    def supports(self, outcome: Supports) -> Supports:
        return OF_SEVERAL_RESPONSES

    def reshape(
        self, table: Table, roles: Roles, kinds: ColumnKinds, said: Specification,
        others: Sequence[str],
    ) -> Table:  # fmt: skip
        if not bool(roles.unit) == bool(roles.time) != bool(roles.baseline):
            raise InputError(
                "--design did needs --unit and --time, for a row in each period, or else "
                "--baseline, the outcome before the treatment, for one row a unit."
            )
        if roles.baseline:
            return table
        table, self.long = join_periods(table, roles, kinds, said, [roles.outcome, *others])
        return table

    def arms(
        self, table: Table, roles: Roles, kinds: ColumnKinds, said: Specification,
        saved: Treatment | None,
    ) -> Arms:  # fmt: skip
        name = str(roles.treatment)
        if self.long:
            record = Treatment(name, TREATED, UNTREATED, panel=self.long.record)
        else:
            seen = labels.keyed(count_values(table, {name: kinds[name]})[name])
            control, treated, *more = labels.choose_arms(name, seen, said.treated, said.control)
            if more:
                raise InputError("--design did compares two arms. Pick the other with --treated.")
            record = Treatment(name, seen[treated], seen[control], panel=Panel(roles.baseline))
        return Arms(lambda batch: batch[name], record)

    def faults(self, batch: pl.DataFrame, roles: Roles) -> Iterator[Fault]:
        if name := roles.baseline:
            is_wild = np.abs(numbers(batch, name)) > LARGEST
            yield Fault(is_wild, name, "--baseline needs finite numbers")

    def read(self, units: Units, batch: pl.DataFrame, roles: Roles, arms: Treatment) -> Units:
        if self.long:
            return replace(units, others=self.long.values[roles.outcome][units.row])
        before = numbers(batch, roles.baseline)
        return replace(units, others=np.column_stack([np.ones(len(units)), before, units.values]))

    def response(self, of_outcome: Response, units: Units) -> Response:
        """The mean change, for the checks: the scores take each cohort's own."""
        sizes = np.ones(len(units)) if units.size is None else units.size
        self.starts = np.unique(units.other(0)[units.arm == 1]).astype(int)
        counts = (sizes * units.arm) @ (units.other(0)[:, None] == self.starts)
        self.shares = counts / counts.sum()
        self.drift = np.average(self._changes(units.others)[0], 0, sizes * (units.arm == 0))

        def change(units: Units, features: object) -> Floats:
            changes, periods = self._changes(units.others)
            mix = self._mix(units.arm, units.other(0), np.zeros_like(changes))
            return (mix * changes).sum(axis=1) / (mix @ periods)

        return change

    def learn(self, sample: Sample, fit: Learner) -> Fit:
        """For each cohort: how its change without the treatment departs, and how its share does.

        With no model, the drift that all share then still cancels in any mix of cohorts.
        """
        is_treated, changes = sample.arm == 1, self._changes(sample.others)[0] - self.drift
        fits = [regression(sample, own, fit, ~is_treated) for own in changes.T]
        for start, share in zip(self.starts, self.shares, strict=True):
            inside = sample.other(0) == start
            fewest = min(np.sum(is_treated & each) for each in (inside, ~inside))
            if fewest >= FEWEST_TO_MODEL:
                fits.append(regression(sample, inside - share, fit, is_treated))
            else:
                fits.append(regression(sample, np.zeros(len(sample)), constant.fit))
        return side_by_side(fits)

    def scores(self, sample: Sample, predicted: Floats) -> Scores:
        changes, periods = self._changes(sample.others)
        expected, departures = np.split(predicted, 2, axis=1)
        mix = self._mix(sample.arm, sample.other(0), departures)
        responses = np.column_stack([(mix * changes).sum(axis=1), mix @ periods])
        # Without the treatment, under both arms: the effect is then all in the residuals.
        cells = np.outer((mix * (self.drift + expected)).sum(axis=1), [1, 1, 0, 0])
        return Scores.of(on_the_treated(sample), responses, cells)

    def contrasts(self, arms: int, link: Link = IDENTITY) -> list[Contrast]:
        return [Quotient(np.array([-1.0, 1, 0, 0]), below=np.array([0, 0, 0, 1.0]))]

    def conclude(self, fitted: Fitted) -> Iterator[Finding]:
        if not self.long:
            return
        sample, departures = fitted.sample, np.split(fitted.predicted, 2, axis=1)[1]
        mix = self._mix(sample.arm, sample.other(0), departures)
        lags, p_value = event_study(sample, self.starts, mix, fitted.alpha)
        record = structs.replace(self.long.record, lags=lags, trends_p_value=p_value)
        fitted.treatment.panel = record
        if p_value is not None and p_value <= TRENDS_LEVEL:
            yield Finding(
                "diverging_trends",
                f"The treated and the untreated were already moving apart before the treatment "
                f"(p = {p_value:.2g}). If that went on, it passes for an effect. Add the "
                "covariates that explain it, or choose other units to compare with.",
                p_value <= TRENDS_GRAVE,
            )
        yield from _different_starts(sample, fitted.leaf, lags)

    def _changes(self, others: Floats | None) -> tuple[Floats, Floats]:
        """As (units, cohorts), summed over each cohort's treated periods. And their number."""
        assert others is not None
        outcomes = others[:, 1:]
        periods = outcomes.shape[1] - self.starts + 0.0
        later = outcomes[:, ::-1].cumsum(axis=1)[:, ::-1]
        return later[:, self.starts] - periods * outcomes[:, self.starts - 1], periods

    def _mix(self, arm: Ints, start: Floats, departures: Floats) -> Floats:
        """A treated unit's own cohort. For another, the cohorts of the treated who are like it."""
        shares = np.maximum(self.shares + departures, 1e-9)
        shares /= shares.sum(axis=1, keepdims=True)
        return np.where(arm[:, None] == 1, start[:, None] == self.starts, shares)


def _different_starts(sample: Sample, leaf: Ints, lags: list[Lag]) -> Iterator[Finding]:
    treated = sample.take(np.flatnonzero(sample.arm == 1))
    own, start = leaf[sample.arm == 1], treated.other(0)
    if max(abs(slope_z(1 * (own == n), start, treated.cluster)) for n in set(own)) > STARTS_Z:
        later = [each.effect for each in lags if each.periods >= 0]
        yield Finding(
            "different_starts",
            "The subgroups began the treatment at different times. If its effect grows or fades, "
            "they may differ only for that reason. To tell, keep the units that began together, "
            "and the untreated.",
            any(first.low > second.high for first in later for second in later),
        )
