"""The check: which of the table's columns predict the arm, and whether the answer hangs on them."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
import polars as pl

from r2p_cli.arrays import Ints, Mask
from r2p_cli.diagnostics.arms.comparison import Comparison, worst_pair
from r2p_cli.diagnostics.shapes.columns import Columns, means_by
from r2p_cli.estimators.base import Features, Sample
from r2p_cli.study import labels
from r2p_cli.study.assignment.balance import column_p_values
from r2p_cli.study.assignment.expected import as_assigned, conditioned, strata_of
from r2p_cli.study.assignment.propensities import LEVEL
from r2p_cli.study.assignment.strata import uneven_shares_p_value
from r2p_cli.study.covariates import hints
from r2p_cli.study.covariates.copies import copies_outcome
from r2p_cli.study.covariates.screening import is_identifier
from r2p_cli.study.encoding import describe_column, encode, kind_of

Standing = Literal["before", "dismissed", "left_off", "unspoken"]

NAMED_LEVEL = 0.002  # a fifth of LEVEL, since these are all that one who named them is asked about
FEW_VALUES = 31  # the days of a month. More numbers are a measurement, unless they act as labels
BINS = 10  # of any other column: a ramp-up has a few steps, and more bins only add noise
MOST_GAPS = 0.02  # of the rows. Every row has a date of enrolment, and not one of relapse


@dataclass(frozen=True)
class Suspect:
    """A column in which the arms differ."""

    name: str
    standing: Standing
    shares: str  # of an arm, in a sentence
    could_steer: bool
    is_clock: bool  # so that steering along it is a ramp-up
    looks_lost: bool
    hangs: bool  # whether the answer does


class ArmCheck:
    """`sample` has the chances that the fit accounts for, if those are not the given ones."""

    def __init__(
        self, columns: Columns, sample: Sample | None = None, in_answer: Collection[str] = ()
    ) -> None:
        self.columns, self.study, self.in_answer = columns, columns.study, in_answer
        study, said = self.study, self.study.covariates
        sample = as_assigned(study, said.adjust) if sample is None else sample
        outcome = study.plain_outcome
        if sample.blocking is not None:
            block = np.unique(sample.blocking["block"], return_inverse=True)[1]
            outcome = outcome - means_by(block, outcome)[block]
        self.sample = replace(
            sample, outcome=outcome, features=Features(np.empty((len(sample), 0)), ())
        )
        # Where the treatment was chosen, the covariates are expected to differ.
        settled = {column.name for column in study.columns if study.design == "observational"}
        settled |= said.after | {str(study.roles.cluster)}
        settled |= set() if self.is_chance_known else said.adjust
        self.names = [name for name in columns.cells if name not in settled]

    @property
    def is_chance_known(self) -> bool:
        """Then nothing else can have steered."""
        return self.study.roles.has_chances

    @property
    def _chance(self) -> float | None:
        """Of a treated arm against the control, where one number gives it."""
        known, arms = self.study.roles.known_propensity, self.study.coding.arms
        return known and known / max(1 - (arms - 2) * known, known)

    def standing(self, name: str) -> Standing:
        said = self.study.covariates
        if name in said.vouched:
            return "before"
        if self.columns.is_dismissed(name):
            return "dismissed"
        return "unspoken" if name in said.names else "left_off"

    @cached_property
    def identifiers(self) -> list[str]:
        cells = self.columns.cells
        return [n for n in self.names if self.standing(n) != "before" and is_identifier(cells[n])]

    @cached_property
    def p_values(self) -> dict[str, float]:
        """Corrected for the number of columns."""
        study = self.study
        known = dict(zip((column.name for column in study.columns), study.imbalance, strict=True))
        names = [name for name in self.names if name not in self.identifiers]
        alone = known | self._balance(self.sample, [name for name in names if name not in known])
        return {n: min(alone[n], self._as_labels(self.sample, n)) * len(names) for n in names}

    def suspects(self, given: Sequence[str] = ()) -> list[Suspect]:
        """Those that the `given` columns do not account for, or had hidden, the clearest first."""
        sample, count = self.given(given), len(self.p_values)
        names = [n for n, p in self.p_values.items() if given or p <= self._level(n)]
        names = [name for name in names if name not in given]
        again = self._balance(sample, names)
        again = {n: min(p, self._as_labels(sample, n)) * count for n, p in again.items()}
        names = [name for name in names if again[name] <= self._level(name)]
        compared = {name: worst_pair(sample, self.strata(name)) for name in names}
        names.sort(key=lambda name: -compared[name][1].explained)
        return [self._suspect(name, sample, *compared[name]) for name in names]

    def given(self, names: Iterable[str]) -> Sample:
        sample = self.sample
        for name in names:
            strata = self.strata(name) if self.is_few(name) else strata_of(self.columns.cells[name])
            sample = conditioned(self.study, sample, strata)
        return sample

    def strata(self, name: str) -> Ints:
        cells = self.columns.cells[name]
        return strata_of(cells, len(cells) if self.is_few(name) else BINS)

    def is_few(self, name: str) -> bool:
        cells = self.columns.cells[name]
        if cells.dtype == pl.String or cells.n_unique() <= FEW_VALUES:
            return True
        return self._as_labels(self.sample, name) * len(self.names) <= LEVEL

    def _level(self, name: str) -> float:
        return NAMED_LEVEL if self.standing(name) == "before" else LEVEL

    def _balance(self, sample: Sample, names: list[str]) -> dict[str, float]:
        frame, found = self.study.rows.frame, {}
        for name in names:  # one at a time, since all would double the memory of a large table
            column = describe_column(frame[name], kind_of(frame[name]))
            found[name] = float(
                column_p_values(replace(sample, features=encode(frame, [column])))[0]
            )
        return found

    def _as_labels(self, sample: Sample, name: str) -> float:
        """Numbers of sites differ in their shares one by one, which no trend shows."""
        codes = self.columns.groups.get(name)
        is_number = self.columns.cells[name].dtype.is_numeric()
        if codes is None or not is_number or not FEW_VALUES <= codes.max() < len(codes) / BINS:
            return 1.0
        treated, counts = self.columns.treated, np.bincount(codes)
        smooth = (counts.cumsum() * (FEW_VALUES - 1) // len(codes))[codes]
        chance = 1 - sample.propensity[:, 0]
        chance = (chance + means_by(smooth, treated - chance)[smooth]).clip(0, 1)
        return uneven_shares_p_value(codes, treated, chance, sample.cluster)

    def _suspect(self, name: str, sample: Sample, arm: int, comparison: Comparison) -> Suspect:
        standing, is_clock = self.standing(name), self._is_clock(name, comparison)
        is_dose = not self.study.coding.kind.supports.chances
        is_dated = self.columns.cells[name].dtype.is_temporal()
        is_apt = is_clock or (not is_dated and (is_dose or self.is_few(name)))
        is_open = comparison.is_possible and (standing == "before" or not self._is_later(name))
        is_open &= is_apt or standing == "before"
        hangs = is_open and (
            name in self.in_answer
            or comparison.is_biased
            or (self.is_few(name) and comparison.has_odd_effect)
            or self._biases_others(name, sample)
        )
        could_steer = is_open and not self.is_chance_known
        return Suspect(
            name=name,
            standing=standing,
            shares=self._shares(name, arm, sample.arm == arm, comparison.odd),
            could_steer=could_steer,
            is_clock=is_clock and could_steer,
            looks_lost=is_open and self.is_chance_known and comparison.looks_lost(self._chance),
            hangs=hangs,
        )

    def _biases_others(self, name: str, sample: Sample) -> bool:
        """The further outcomes are answers too."""
        rows, strata = self.study.units.row, self.strata(name)
        for other in (each.gathered.used.units for each in self.study.others):
            has = np.flatnonzero(np.isin(rows, other.row))
            values = other.values[np.searchsorted(other.row, rows[has])]
            own = replace(sample.take(has), outcome=values)
            is_whole = len(np.unique(own.arm)) == own.arms
            if is_whole and worst_pair(own, strata[has])[1].is_biased:
                return True
        return False

    def _is_later(self, name: str) -> bool:
        """Take-up does not vary among the controls, and a copy of the outcome steered nothing."""
        cells, study = self.columns.cells[name], self.study
        if cells.filter(study.units.arm == 0).n_unique() == 1:
            return True
        own = encode(study.rows.frame, [describe_column(cells, kind_of(cells))])
        values, levels, sample = own.values[:, 0], own.levels[0], study.sample
        if study.coding.outcome.survival and copies_outcome(
            values, levels, study.units.event + 0.0, sample.arm, True
        ):
            return True
        return copies_outcome(
            values, levels, sample.outcome, sample.arm, study.coding.outcome.binary
        )

    def _is_clock(self, name: str, comparison: Comparison) -> bool:
        cells = self.columns.cells[name]
        if cells.null_count() > MOST_GAPS * len(cells):
            return False
        if not cells.dtype.is_temporal():
            return cells.dtype.is_numeric() and hints.is_period(name, cells.is_sorted())
        # The date of the last dose goes with the arm only through the time since an earlier date.
        moment = cells.cast(pl.Datetime("us"))
        others = (c for n, c in self.columns.cells.items() if n != name and c.dtype.is_temporal())
        spans = ((moment - other.cast(pl.Datetime("us"))).to_physical() for other in others)
        own = worst_pair(self.sample, strata_of(cells, BINS))[1].explained
        return not any(
            worst_pair(self.sample, strata_of(span, BINS))[1].explained > own
            for span in spans
            if span.null_count() <= len(span) / 2 and (span < 0).sum() <= MOST_GAPS * len(span)
        )

    def _shares(self, name: str, arm: int, is_in: Mask, odd: int) -> str:
        cells, strata = self.columns.cells[name], self.strata(name)
        label = self.study.coding.labels[arm]
        if cells.dtype.is_temporal() or not self.is_few(name):
            return moving(label, repr(name), strata_of(cells, BINS), is_in)
        value = cells[int((inside := strata == odd).argmax())]
        shown = f"{value:.6g}" if isinstance(value, float) and value % 1 else labels.label(value)
        where = f"no {name!r}" if value is None else f"{name!r} = {shown}"
        own, rest = (is_in[rows].mean() for rows in (inside, ~inside))
        return (
            f"Of the rows with {where}, {own:.0%} are in the arm {label!r}, against {rest:.0%} of "
            "the rest."
        )


def moving(label: str, along: str, strata: Ints, is_in: Mask) -> str:
    counts = np.bincount(strata)
    shares = means_by(strata, 1 * is_in)[counts >= counts.max() / BINS]
    ends = [shares.min(), shares.max()][:: 1 if shares.argmin() < shares.argmax() else -1]
    return (
        f"The share of the arm {label!r} moves from {ends[0]:.0%} to {ends[1]:.0%} along {along}."
    )
