"""What a kind of study supplies. The defaults are those of one number a row, compared by arm."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import polars as pl

from r2p_cli.arrays import Floats
from r2p_cli.diagnostics.findings import Finding
from r2p_cli.diagnostics.shapes.columns import Columns
from r2p_cli.errors import InputError
from r2p_cli.estimators.base import Features, Fit, Sample
from r2p_cli.inference.contrasts import IDENTITY, Contrast, Link, against_control
from r2p_cli.inference.means import ArmMeans
from r2p_cli.inference.scores import Scores
from r2p_cli.kinds.factorial import factorial
from r2p_cli.model.records import Arm, Effect, FittedModel, Outcome, Treatment
from r2p_cli.model.rules import Condition, Rules
from r2p_cli.options import FitOptions
from r2p_cli.roles import Roles
from r2p_cli.study.coding import Arms, Question
from r2p_cli.study.outcomes import describe_outcome
from r2p_cli.study.passes.tally import ArmTally, Fault
from r2p_cli.study.study import Experiment, Study
from r2p_cli.study.units import Coding, Units
from r2p_cli.tables.options import ColumnKinds
from r2p_cli.tables.table import Table

Learner = Callable[[Sample], Fit]
Response = Callable[[Units, Features], Floats]  # the number that stands for each row's outcome


@dataclass(frozen=True)
class Supports:
    estimator: bool = True  # a model of single rows
    individuals: bool = True  # an interval for one row's effect
    all_rows: bool = True  # one test on all rows, which allows for the search
    modifiers: bool = True  # a test of each column
    following: bool = True  # a tree that follows the estimator, as with --holdout
    paper: bool = True  # the paper's criterion
    chances: bool = True  # arms that were assigned, whose shares and overlap matter
    arm_means: bool = True  # an effect that is the gap between two means, which a model predicts


# For a kind whose effect is made of several responses. The models of those are fitted afresh on any
# rows, and are not saved.
OF_SEVERAL_RESPONSES = Supports(individuals=False, following=False, paper=False, arm_means=False)


class Kind:
    """It holds no rows, so it can be sent to a worker. The methods are in the order of a fit."""

    title: ClassVar[str]  # for messages, with its flag
    flags: ClassVar[tuple[str, ...]] = ()  # its own options. The first selects it
    refuses: ClassVar[tuple[str, ...]] = ()  # other options that do not apply
    supports = Supports()

    @classmethod
    def is_asked(cls, options: FitOptions) -> bool:
        return bool(options.first_given(cls.flags[0]))

    @classmethod
    def made(cls, model: FittedModel) -> bool:
        return cls.flags[0] in model.roles

    def reshape(self, table: Table, roles: Roles, kinds: ColumnKinds, question: Question) -> Table:
        """With one row for each unit. `kinds` are of the other columns to keep."""
        return table

    def arms(
        self, table: Table, roles: Roles, kinds: ColumnKinds, question: Question,
        saved: Treatment | None,
    ) -> Arms | None:  # fmt: skip
        return factorial(table, roles, kinds, question, saved) if roles.factors else None

    def one_treatment(self, roles: Roles) -> str:
        if roles.factors:
            raise InputError(f"--treatment takes only one column for {self.title}.")
        return str(roles.treatment)

    def faults(self, batch: pl.DataFrame, roles: Roles) -> Iterable[Fault]:
        """Values that stop the fit."""
        return ()

    def outcome(
        self, table: Table, roles: Roles, tally: ArmTally, is_number: bool, question: Question
    ) -> Outcome:
        return describe_outcome(roles.outcome, tally, is_number, question.event)

    def read(self, units: Units, batch: pl.DataFrame, coding: Coding) -> Units:
        """Add what else it needs of a batch's rows."""
        return units

    def settle(self, coding: Coding, units: Units) -> Outcome:
        """Choose what takes the rows in memory to choose."""
        return coding.outcome

    def check_new_rows(self, coding: Coding, tally: ArmTally, units: Units) -> None:
        """Refuse rows on which a saved model cannot be measured again."""

    def response(self, coding: Coding, units: Units) -> Response:
        """With no use of the covariates."""
        return lambda units, features: units.values

    def adjusted(self, plain: Response, units: Units, sample: Sample) -> tuple[Response, Floats]:
        """The response with any models of its own, and its out-of-sample values."""
        return plain, sample.outcome

    def learn(self, sample: Sample, fit: Learner) -> Fit:
        """Whatever predictions `scores` takes. The first are of the outcome, by arm."""
        return fit(sample)

    def scores(self, sample: Sample, predicted: Floats) -> Scores:
        return Scores.of(sample, sample.outcome, predicted)

    def contrasts(self, arms: int, link: Link = IDENTITY) -> list[Contrast]:
        return against_control(arms, link)

    def selection(self, units: Units) -> Floats | None:
        """A number that decided which rows are in the table. Only given it are the arms alike."""
        return None

    def is_restated(self, values: Floats, units: Units) -> bool:
        """Whether a covariate's values repeat the outcome in a way that the response hides."""
        return False

    def shapes(self, columns: Columns) -> Iterable[Finding]:
        """Signs that the table is of another kind."""
        return ()

    def checks(self, study: Study, rules: Rules) -> Iterable[Finding]:
        return ()

    def check_groups(self, study: Study, by: Iterable[str]) -> Iterable[Finding]:
        """Of the columns in --by."""
        return ()

    def complete(
        self, study: Experiment, effect: Effect, means: ArmMeans, group: int, alpha: float
    ) -> None:
        """Add to one group's effect, where it is no gap between the arms' means."""

    def conclude(
        self, study: Study, predicted: Floats, overall: Effect, rules: Rules
    ) -> Iterable[Finding]:
        """The checks that need the result. It may add to the record of the treatment."""
        return ()

    def is_measurable(self, study: Study, rule: Sequence[Condition]) -> bool:
        """Beyond having enough rows."""
        return True

    def describe_arms(self, arms: list[Arm], study: Study, rule: Sequence[Condition]) -> None:
        """Add to the records of one subgroup's arms."""
