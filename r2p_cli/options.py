"""The options of a fit, named as the flags are. Light to import: the CLI's help needs it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any, TypeVar

from r2p_cli.errors import InputError
from r2p_cli.roles import ROLES
from r2p_cli.study_file import StudyPlan

T = TypeVar("T")

ESTIMATORS = ("auto", "xgboost", "boosted", "forest", "gp")
DIRECTIONS = ("lower_is_better", "higher_is_better")

# name: (least, most, whether both ends are allowed)
_NUMBERS = {
    "alpha": (0, 0.5, False),
    "lambda_": (0, 1, True),
    "beta": (0, 1, True),
    "gamma": (0, 1, True),
    "holdout": (0, 1, False),
    "horizon": (0, float("inf"), False),
}
_WHOLE_NUMBERS = {
    "max_depth": (0, 20),
    "max_subgroups": (1, 100),
    "min_size": (1, 10**9),
    "seed": (0, 2**31 - 1),
    "threads": (1, 1024),
    "stability": (0, 1000),
}
_WORDS = {
    "criterion": ("auto", "paper"),
    "interval": ("conformal", "tight"),
    "design": ("auto", "randomized", "observational", "did"),
    "scale": ("absolute", "relative"),
    "splits": ("confirmed", "useful"),
    "measure": ("rmst", "risk"),
}
_LISTS = (
    "features",
    "exclude",
    "keep",
    "categorical",
    "adjust",
    "by",
    "competing",
    "also",
    "block",
)


@dataclass(frozen=True)
class FitOptions:
    """None means: choose from the data."""

    outcome: Any = None  # of several, the last
    treatment: Any = None  # likewise
    no_treatment: bool = False
    treated: Any = None
    control: Any = None
    event: Any = None
    features: Sequence[str] = ()
    exclude: Sequence[str] = ()
    keep: Sequence[str] = ()
    categorical: Sequence[str] = ()
    cluster: str | None = None
    propensity: str | float = "auto"
    estimator: Any = "auto"
    prefit: bool = False
    criterion: str = "auto"
    interval: str = "conformal"
    alpha: float = 0.05
    lambda_: float | None = None
    beta: float | None = None
    gamma: float | None = None
    holdout: float | None = None
    max_depth: int = 4
    max_subgroups: int | None = None
    min_size: int | None = None
    stability: int = 0
    seed: int = 0
    threads: int | None = None
    design: str = "auto"
    adjust: Sequence[str] = ()
    by: Sequence[str] = ()
    also: Sequence[str] = ()
    scale: str = "absolute"
    status: str | None = None
    horizon: float | None = None
    measure: str = "rmst"
    weights: str | None = None
    count: str | None = None
    per: str | None = None
    cap: str | float | None = None
    fill: Any = None
    instrument: str | None = None
    block: Sequence[str] = ()
    competing: Sequence[str] = ()
    entry: str | None = None
    dose: bool = False
    unit: str | None = None
    time: str | None = None
    baseline: str | None = None
    splits: str = "confirmed"
    lower_is_better: bool = False
    higher_is_better: bool = False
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
            if name in _LISTS and isinstance(value, list | tuple):
                continue
            if not isinstance(value, str | Real | None):
                takes = "one value" if name == "fill" else "the name of a column, not its values"
                raise InputError(f"{name} takes {takes}.")
            if isinstance(value, Real) and name != "propensity":
                object.__setattr__(self, name, str(value))
        for name in _LISTS:
            names = getattr(self, name)
            listed = () if names is None else [names] if isinstance(names, str | int) else names
            object.__setattr__(self, name, tuple(filter(None, map(str, listed))))
        self._check_values()
        if self.treatment is None and not self.no_treatment:
            raise InputError(
                "Name the treatment column with --treatment. To find subgroups of the "
                "outcome alone, pass --no-treatment."
            )
        check_direction(self.lower_is_better, self.higher_is_better)
        if self.no_treatment and (flag := self.first_given(*DIRECTIONS)):
            raise InputError(f"{flag} says which effect is a benefit, so it needs a treatment.")
        if self.design == "randomized" and self.propensity == "estimate":
            raise InputError(
                "--design randomized says that nothing steered the treatment, so there is no "
                "propensity to estimate. Drop one of them."
            )
        if self.block and (flag := self._against_blocks()):
            raise InputError(
                f"--block says that the arms were drawn within the blocks, which settles their "
                f"chances. Drop {flag}, or name the column with --adjust instead."
            )
        if self.prefit and self.is_built_in:
            raise InputError("--prefit needs a fitted model: add --estimator PATH.pkl.")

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

    def first_given(self, *names: str) -> str | None:
        """The flag of the first of these options that is not at its default."""
        return next((flag_of(name) for name in names if name in changed(self)), None)

    def _against_blocks(self) -> str | None:
        is_drawn = self.design in ("auto", "randomized")
        return self.first_given("propensity") if is_drawn else f"--design {self.design}"

    def _check_values(self) -> None:
        for name, (least, most, closed) in _NUMBERS.items():
            if (value := getattr(self, name)) is not None:
                number = float(value) if isinstance(value, Real) else float("nan")
                if not (least <= number <= most if closed else least < number < most):
                    raise InputError(
                        f"{flag_of(name)} must be between {least} and {most}, not {value!r}."
                    )
                object.__setattr__(self, name, number)
        for name, (least, most) in _WHOLE_NUMBERS.items():
            if (value := getattr(self, name)) is not None:
                if not isinstance(value, Integral) or not least <= int(value) <= most:
                    raise InputError(
                        f"{flag_of(name)} must be a whole number from {least} to {most:,}, "
                        f"not {value}."
                    )
                object.__setattr__(self, name, int(value))
        for name, words in _WORDS.items():
            if (value := getattr(self, name)) not in words:
                raise InputError(f"{flag_of(name)} must be {' or '.join(words)}, not {value!r}.")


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
