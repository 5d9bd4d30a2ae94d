"""The options of fit and evaluate, each declared once. Light to import: the help needs it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Annotated, Any, TypeVar

from r2p_cli.conflicts import check_conflicts
from r2p_cli.errors import InputError
from r2p_cli.flags import (
    CHECKS,
    COVARIATES,
    DESIGN,
    KIND,
    METHOD,
    NEW_ROWS,
    OUTPUT,
    QUESTION,
    RUNNING,
    TREE,
    Between,
    Flag,
    OneOf,
    Whole,
    declared,
)
from r2p_cli.roles import ROLES
from r2p_cli.study_file import StudyPlan

T = TypeVar("T")

ESTIMATORS = ("auto", "xgboost", "boosted", "forest", "gp")
DIRECTIONS = ("lower_is_better", "higher_is_better")

Text = str | None
Names = Sequence[str]
Number = float | None
Count = int | None
Threads = Annotated[
    Count, Flag(RUNNING, "N", "The most threads to use. Default: all cores.", Whole(1, 1024))
]
_SHARE = Between(0, 1, closed=True)


@dataclass(frozen=True)
class FitOptions:
    """None means: choose from the data. A printed command line has its flags in this order."""

    # fmt: off
    outcome: Annotated[Any, Flag(
        QUESTION, "COL", "The outcome: numbers, or labels.", repeats=True)] = None
    treatment: Annotated[Any, Flag(
        QUESTION, "COL", "The column with each row's arm. A,B: every combination of two.",
        repeats=True)] = None
    no_treatment: Annotated[bool, Flag(
        QUESTION, None, "Find subgroups of the outcome itself.")] = False
    treated: Annotated[Any, Flag(QUESTION, "VALUE", "The treated arm, if not obvious.")] = None
    control: Annotated[Any, Flag(
        QUESTION, "VALUE", "The arm to compare it with. Alone: compare every other arm.")] = None
    event: Annotated[Any, Flag(
        QUESTION, "VALUE", "The value of the outcome, or of --status, to count.")] = None
    features: Annotated[Names, Flag(
        COVARIATES, "A,B", "Use only these. Default: every other column.")] = ()
    exclude: Annotated[Names, Flag(
        COVARIATES, "A,B", "Leave these out, as anything measured after treatment must be.")] = ()
    keep: Annotated[Names, Flag(
        COVARIATES, "A,B", "These were measured before treatment: use them, with no warning.")] = ()
    categorical: Annotated[Names, Flag(
        COVARIATES, "A,B", "These numbers are codes with no order.")] = ()
    cluster: Annotated[Text, Flag(
        DESIGN, "COL", "Rows that share this value are not independent.")] = None
    propensity: Annotated[str | float, Flag(
        DESIGN, "HOW", "The chance of treatment: a number, a column, estimate, or auto to estimate "
        "it only if the treatment does not look random.")] = "auto"
    estimator: Annotated[Any, Flag(
        METHOD, "NAME|PATH", f"{', '.join(ESTIMATORS)}, or a pickled model.")] = "auto"
    prefit: Annotated[bool, Flag(
        METHOD, None, "The pickled model is already fitted, on other rows.")] = False
    criterion: Annotated[str, Flag(
        METHOD, None, "How splits are chosen.", OneOf("auto", "paper"))] = "auto"
    interval: Annotated[str, Flag(
        METHOD, None, "Individual intervals: guaranteed, or narrower.",
        OneOf("conformal", "tight"))] = "conformal"
    alpha: Annotated[float, Flag(
        METHOD, "P", "The error rate of intervals and tests.", Between(0, 0.5))] = 0.05
    lambda_: Annotated[Number, Flag(
        METHOD, "X", "The weight of interval width in the criterion (paper: 0.5).", _SHARE)] = None
    beta: Annotated[Number, Flag(
        METHOD, "X", "The miss rate of the criterion's band (paper: 0.8).", _SHARE)] = None
    gamma: Annotated[Number, Flag(
        TREE, "SHARE", "The least gain of a split. Default: 0.002 (paper: 0.05).", _SHARE)] = None
    holdout: Annotated[Number, Flag(
        METHOD, "SHARE", "Test on this share of rows, search the rest. Default: none.",
        Between(0, 1))] = None
    max_depth: Annotated[int, Flag(TREE, "N", "The most splits behind one rule.", Whole(0, 20))] = 4
    max_subgroups: Annotated[Count, Flag(
        TREE, "N", "Default: 8 (--holdout: 6).", Whole(1, 100))] = None
    min_size: Annotated[Count, Flag(
        TREE, "N", "The fewest discovery rows of each arm in a subgroup.", Whole(1, 10**9))] = None
    stability: Annotated[int, Flag(
        METHOD, "N", "Repeat the search on N draws of the rows; report what recurs.",
        Whole(0, 1000))] = 0
    seed: Annotated[int, Flag(
        RUNNING, "N", "The same seed gives the same model.", Whole(0, 2**31 - 1))] = 0
    threads: Threads = None
    design: Annotated[str, Flag(
        DESIGN, "WHICH",
        "randomized, observational, or did (difference in differences). auto asks if it matters.",
        OneOf("auto", "randomized", "observational", "did"))] = "auto"
    adjust: Annotated[Names, Flag(
        COVARIATES, "A,B", "Adjust for these, and never split on them.")] = ()
    by: Annotated[Names, Flag(
        QUESTION, "A,B", "Also show the effect by these columns. age=50:65 sets the cuts.")] = ()
    also: Annotated[Names, Flag(
        QUESTION, "A,B", "Measure these outcomes too, in the same subgroups.")] = ()
    scale: Annotated[str, Flag(
        QUESTION, None, "Look for differences in the effect, or in a ratio.",
        OneOf("absolute", "relative", "odds", "hazard"))] = "absolute"
    status: Annotated[Text, Flag(
        KIND, "COL", "The outcome is a censored time; this says if it ended in the event.")] = None
    horizon: Annotated[Number, Flag(
        KIND, "T", "Compare up to this time. Default: one that the follow-up supports.",
        Between(0, float("inf")))] = None
    measure: Annotated[str, Flag(
        KIND, None, "Time without the event, or its risk, up to the horizon.",
        OneOf("rmst", "risk"))] = "rmst"
    weights: Annotated[Text, Flag(KIND, "COL", "Sampling weights.")] = None
    count: Annotated[Text, Flag(KIND, "COL", "Each row stands for this many units.")] = None
    per: Annotated[Text, Flag(
        KIND, "COL", "Compare the outcome's sum over this column's, as clicks per view.")] = None
    cap: Annotated[str | Number, Flag(
        KIND, "X", "Cap the outcome at a value, or at a percentile such as 99.9%.")] = None
    fill: Annotated[Any, Flag(KIND, "X", "A blank outcome counts as this, such as 0.")] = None
    instrument: Annotated[Text, Flag(
        DESIGN, "COL", "The arm that was assigned; --treatment is then what was taken.")] = None
    block: Annotated[Names, Flag(
        DESIGN, "A,B", "Compare within these: strata, pairs, subjects, or villages.")] = ()
    competing: Annotated[Names, Flag(
        KIND, "A,B", "Values of --status that rule the event out, as death does, or none.")] = ()
    entry: Annotated[Text, Flag(KIND, "COL", "The time of coming under observation.")] = None
    dose: Annotated[bool, Flag(DESIGN, None, "The treatment is an amount.")] = False
    unit: Annotated[Text, Flag(DESIGN, "COL", "With did: whose row it is.")] = None
    time: Annotated[Text, Flag(DESIGN, "COL", "With did: the row's period.")] = None
    baseline: Annotated[Text, Flag(
        DESIGN, "COL", "With did and one row a unit: the outcome before.")] = None
    anticipation: Annotated[int, Flag(
        DESIGN, "N", "With did: units may act this many periods early.", Whole(0, 1000))] = 0
    splits: Annotated[str, Flag(
        TREE, None, "useful: also make untested splits that are likely to pay.",
        OneOf("confirmed", "useful"))] = "confirmed"
    lower_is_better: Annotated[bool, Flag(
        QUESTION, None, "A negative effect is the benefit.")] = False
    higher_is_better: Annotated[bool, Flag(
        QUESTION, None, "A positive one is. Either is saved.")] = False
    estimand: Annotated[str, Flag(
        QUESTION, None, "Whose effect: all rows', the treated's, or where the arms overlap.",
        OneOf("all", "treated", "overlap"))] = "all"
    # fmt: on
    study: StudyPlan | None = None
    dropped_outcomes: Sequence[str] = field(default_factory=tuple, init=False)
    dropped_treatments: Sequence[str] = field(default_factory=tuple, init=False)

    def __post_init__(self) -> None:
        for name in ("outcome", "treatment"):
            if isinstance(given := getattr(self, name), list) and set(map(type, given)) == {str}:
                *first, last = given
                object.__setattr__(self, f"dropped_{name}s", tuple(x for x in first if x != last))
                object.__setattr__(self, name, last)
        if self.outcome is None:
            raise InputError("Name the outcome column with --outcome (in Python, outcome=...).")
        for name in (*ROLES, "fill"):
            value = getattr(self, name)
            if _DECLARED[name][0] == Names and isinstance(value, list | tuple):
                continue
            if not isinstance(value, str | Real | None):
                takes = "one value" if name == "fill" else "the name of a column, not its values"
                raise InputError(f"{name} takes {takes}.")
            if isinstance(value, Real) and name != "propensity":
                object.__setattr__(self, name, str(value))
        self._check_values()
        if self.treatment is None and not self.no_treatment:
            raise InputError(
                "Name the treatment column with --treatment. To find subgroups of the "
                "outcome alone, pass --no-treatment."
            )
        check_direction(self.lower_is_better, self.higher_is_better)
        check_conflicts(self)

    @property
    def is_built_in(self) -> bool:
        return isinstance(self.estimator, str) and self.estimator in ESTIMATORS

    @property
    def is_banded(self) -> bool:
        """Whether splits go by the paper's impurity."""
        return self.criterion == "paper" or self.lambda_ is not None or self.beta is not None

    @property
    def has_direction(self) -> bool:
        return self.lower_is_better or self.higher_is_better

    def _check_values(self) -> None:
        for name, (kind, flag) in _DECLARED.items():
            value = getattr(self, name)
            if kind == Names:
                listed = () if value is None else [value] if isinstance(value, str | int) else value
                object.__setattr__(self, name, tuple(filter(None, map(str, listed))))
            elif flag and flag.allows:
                object.__setattr__(self, name, flag.allows.checked(flag_of(name), value))


_DECLARED = {each.name: declared(each.type) for each in fields(FitOptions) if each.init}


@dataclass(frozen=True)
class EvaluateOptions:
    """What may differ in the new rows. None means: as in the model."""

    # fmt: off
    treated: Annotated[Text, Flag(NEW_ROWS, "VALUE", "The treated arm.")] = None
    control: Annotated[Text, Flag(NEW_ROWS, "VALUE", "The control arm.")] = None
    propensity: Annotated[Text, Flag(NEW_ROWS, "HOW", "The chance of treatment.")] = None
    true_effect: Annotated[Text, Flag(
        CHECKS, "COL", "Score against this column of true effects, for simulated rows.")] = None
    threads: Threads = None
    lower_is_better: Annotated[bool, Flag(
        OUTPUT, None, "For the gain curve: a fall is the benefit.")] = False
    higher_is_better: Annotated[bool, Flag(
        OUTPUT, None, "A rise is, even in an event's risk.")] = False
    # fmt: on


def check_direction(lower_is_better: bool, higher_is_better: bool) -> None:
    if lower_is_better and higher_is_better:
        raise InputError("--lower-is-better and --higher-is-better contradict. Drop one.")


def pick(kind: type[T], given: object) -> T:
    """Build a dataclass of options from the entries or attributes of the same names."""
    names = option_names(kind)
    if isinstance(given, Mapping):
        return kind(**{name: given[name] for name in names if name in given})
    return kind(**{name: getattr(given, name) for name in names})


def changed(options: Any) -> dict[str, Any]:
    """The options that are not at their defaults."""
    given = ((f.name, getattr(options, f.name), f.default) for f in fields(options) if f.init)
    return {n: v for n, v, default in given if type(v) is not type(default) or v != default}


def option_names(kind: Any) -> list[str]:
    return [each.name for each in fields(kind) if each.init]


def thread_count(asked: int | None) -> int:
    if asked:
        return asked
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def flag_of(name: str) -> str:
    return "--" + name.rstrip("_").replace("_", "-")
