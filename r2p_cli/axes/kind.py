"""A kind of study is a type of outcome and a design. Neither holds rows, so workers can get both.

The methods are in the order of a fit. The defaults are those of one number a row, compared by arm.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, ClassVar, NamedTuple

import polars as pl

from r2p_cli.arrays import Floats, Ints, Mask
from r2p_cli.axes.tallies import ArmTally, Fault
from r2p_cli.axes.units import Response, Units
from r2p_cli.estimators.base import Fit, Sample
from r2p_cli.findings import Finding
from r2p_cli.inference.contrasts import IDENTITY, Contrast, Link, against_control
from r2p_cli.inference.means import ArmMeans
from r2p_cli.inference.scores import Scores
from r2p_cli.inference.sensitivity import Linearized
from r2p_cli.model.records import Arm, Effect
from r2p_cli.model.rules import Rules
from r2p_cli.model.variables import Outcome, Treatment
from r2p_cli.roles import Roles
from r2p_cli.tables.options import ColumnKinds
from r2p_cli.tables.table import Table

Learner = Callable[[Sample], Fit]


@dataclass(frozen=True, kw_only=True)
class Specification:
    """What the user said of the arms and the outcome."""

    treated: Any = None
    control: Any = None
    event: Any = None
    competing: Sequence[str] = ()
    horizon: float | None = None
    measure: Any = "rmst"
    fill: str | None = None
    cap: str | float | None = None
    estimand: Any = "all"
    anticipation: int = 0


class Arms(NamedTuple):
    """Where they are not simply the treatment's values."""

    read: Callable[[pl.DataFrame], pl.Series]  # each row's label
    record: Treatment
    cluster: str | None = None  # the column whose values get an arm as wholes, unless one is named


@dataclass(frozen=True, kw_only=True)
class Supports:
    estimator: bool = True  # a model of single rows
    individuals: bool = True  # an interval for one row's effect
    all_rows: bool = True  # one test on all rows, which allows for the search
    modifiers: bool = True  # a test of each column
    following: bool = True  # a tree that follows the estimator, as with --holdout
    chances: bool = True  # arms that were assigned, whose shares and overlap matter
    arm_means: bool = True  # an effect that is the gap between two means, which a model predicts


# For a design whose effect is made of several responses. The models of those are fitted afresh on
# any rows, and are not saved.
OF_SEVERAL_RESPONSES = Supports(individuals=False, following=False, arm_means=False)


class _Axis:
    def faults(self, batch: pl.DataFrame, roles: Roles) -> Iterable[Fault]:
        """Values that stop the fit."""
        return ()


class OutcomeType(_Axis):
    supports: ClassVar[Supports] = Supports()

    def reshape(
        self, table: Table, roles: Roles, kinds: ColumnKinds, said: Specification,
        others: Sequence[str],
    ) -> Table:  # fmt: skip
        """With one row for each unit. `kinds` are of the columns to keep, `others` among them."""
        return table

    def describe(
        self, table: Table, roles: Roles, tally: ArmTally, is_number: bool, said: Specification
    ) -> Outcome:
        raise NotImplementedError

    def read(self, units: Units, batch: pl.DataFrame, roles: Roles, outcome: Outcome) -> Units:
        """Add what else it needs of a batch's rows."""
        return units

    def settle(self, outcome: Outcome, units: Units) -> Outcome:
        """Choose what takes the rows in memory to choose."""
        return outcome

    def check_new_rows(self, outcome: Outcome, tally: ArmTally, units: Units) -> None:
        """Refuse rows on which a saved model cannot be measured again."""

    def response(self, outcome: Outcome, units: Units) -> Response:
        """With no use of the covariates."""
        return lambda units, features: units.values

    def adjusted(self, plain: Response, units: Units, sample: Sample) -> tuple[Response, Floats]:
        """The response with any models of its own, and its out-of-sample values."""
        return plain, sample.outcome

    def as_scored(self, sample: Sample) -> Sample:
        return sample

    def selection(self, units: Units) -> Floats | None:
        """A number that decided which rows are in the table. Only given it are the arms alike."""
        return None

    def is_restated(self, values: Floats, units: Units) -> bool:
        """Whether a covariate's values repeat the outcome in a way that the response hides."""
        return False

    def is_measurable(self, outcome: Outcome, units: Units, inside: Callable[[], Mask]) -> bool:
        """In a group of the rows, beyond its having enough of them."""
        return True

    def describe_arms(
        self, arms: list[Arm], outcome: Outcome, units: Units, weights: Floats,
        inside: Callable[[], Mask],
    ) -> None:  # fmt: skip
        """Add to the records of one subgroup's arms."""


@dataclass(frozen=True, kw_only=True)
class Fitted:
    """What a design's last checks see, of the rows in memory."""

    sample: Sample
    treatment: Treatment
    predicted: Floats
    leaf: Ints
    rules: Rules  # of the subgroups, if those are confirmed
    alpha: float


class Design(_Axis):
    flag: ClassVar[str] = ""  # that selects it, as the table of conflicts writes it

    def supports(self, outcome: Supports) -> Supports:
        return outcome

    def reshape(
        self, table: Table, roles: Roles, kinds: ColumnKinds, said: Specification,
        others: Sequence[str],
    ) -> Table:  # fmt: skip
        """As an outcome's."""
        return table

    def arms(
        self, table: Table, roles: Roles, kinds: ColumnKinds, said: Specification,
        saved: Treatment | None,
    ) -> Arms | None:  # fmt: skip
        return None

    def read(self, units: Units, batch: pl.DataFrame, roles: Roles, arms: Treatment) -> Units:
        return units

    def response(self, of_outcome: Response, units: Units) -> Response:
        return of_outcome

    def learn(self, sample: Sample, fit: Learner) -> Fit:
        """Whatever predictions `scores` takes. The first are of the outcome, by arm."""
        return fit(sample)

    def scores(self, sample: Sample, predicted: Floats) -> Scores:
        return Scores.of(sample, sample.outcome, predicted)

    def contrasts(self, arms: int, link: Link = IDENTITY) -> list[Contrast]:
        return against_control(arms, link)

    def complete(
        self, span: float, effect: Effect, means: ArmMeans, group: int, alpha: float
    ) -> None:
        """Add to an effect that is no gap between the arms' means. `span` is the response's."""

    def linearized(self, scores: Scores, contrast: Contrast, sample: Sample) -> Linearized:
        """How the effect in these rows follows from their outcomes, for its sensitivity."""
        return Linearized.of(scores, contrast, sample)

    def exposure(self, pair: Sample) -> Floats:
        """What a confounder would steer, in the rows of the control and one other arm."""
        return 1.0 * (pair.arm > 0)

    def check_effect(self, overall: Effect) -> Iterable[Finding]:
        """Of a fit, or on new rows."""
        return ()

    def conclude(self, fitted: Fitted) -> Iterable[Finding]:
        """The checks that need the result. It may add to the record of the treatment."""
        return ()


@dataclass(frozen=True)
class Kind:
    outcome: OutcomeType
    design: Design

    @property
    def supports(self) -> Supports:
        return self.design.supports(self.outcome.supports)

    def faults(self, batch: pl.DataFrame, roles: Roles) -> Iterable[Fault]:
        return chain(self.outcome.faults(batch, roles), self.design.faults(batch, roles))

    def response(self, outcome: Outcome, units: Units) -> Response:
        return self.design.response(self.outcome.response(outcome, units), units)

    def scores(self, sample: Sample, predicted: Floats) -> Scores:
        return self.design.scores(self.outcome.as_scored(sample), predicted)
