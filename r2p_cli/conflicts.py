"""Which flags do not go together, and why. The checks, printed lines and manual all read this."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from r2p_cli.errors import InputError

CUSTOM, FACTORIAL = "--estimator PATH.pkl", "--treatment A,B"
_OTHER_DESIGNS = ("--instrument", "--dose", "--design did")
_RATIOS = ("--scale relative", "--scale odds", "--scale hazard")
_PAPER = ("--criterion paper", "--lambda", "--beta")


class Conflict(NamedTuple):
    flags: tuple[str, ...]
    others: tuple[str, ...]
    reason: str


class Need(NamedTuple):
    flags: tuple[str, ...]
    needed: str


# fmt: off
CONFLICTS = (
    Conflict(("--per",), ("--status",), "an outcome is a time or a ratio, and not both"),
    Conflict(("--cap", "--fill"), ("--status",), "the horizon and the status do that for a time"),
    Conflict(("--scale odds",), ("--status", "--per"), "odds are those of a yes or no"),
    Conflict(("--event",), ("--per", "--design did"), "the outcome must be numbers"),
    Conflict(("--estimator",), ("--per",), "no model of single rows predicts a ratio of sums"),
    Conflict(("--dose", "--design did"), ("--instrument",), "an offer moves a yes or a no, once"),
    Conflict(("--dose",), ("--design did",), "a panel's treatment is on or off"),
    Conflict(("--treated", "--control", "--propensity"), ("--dose",), "a dose has no arms"),
    Conflict(("--block",), ("--dose",), "--cluster compares doses within such groups"),
    Conflict((FACTORIAL,), _OTHER_DESIGNS, "that takes only one column as the treatment"),
    Conflict(("--entry",), ("--instrument", "--dose"),
             "only survivors enter, so the table cannot show what all of the rows took"),
    Conflict(("--status",), ("--design did",), "a time to an event has no before and after"),
    Conflict(("--per", "--count"), ("--design did",),
             "a unit must weigh the same in every period. Give it its own mean, and --weights"),
    Conflict(("--cap",), ("--design did",), "a cap would bend the trends that must be parallel"),
    Conflict(("--propensity", "--block"), ("--design did",), "no lottery chose the treated"),
    Conflict(("--also",), ("--baseline",),
             "each other outcome needs its own earlier values. Give a row for each period"),
    Conflict((*_RATIOS, CUSTOM), _OTHER_DESIGNS,
             "the effect is no gap between two arms' means"),
    Conflict(("--propensity",), ("--block",),
             "each block's share of the arms settles their chances. Or name it with --adjust"),
    Conflict(("--estimand",), _OTHER_DESIGNS, "that design itself settles whose effect it is"),
    Conflict(("--estimand",), (*_PAPER, "--splits useful"), "those splits count all rows alike"),
    Conflict(("--propensity estimate",), ("--design randomized",),
             "nothing steered the treatment, so there is no propensity to estimate"),
    Conflict(_PAPER, ("--status", "--per", *_OTHER_DESIGNS, *_RATIOS),
             "the paper's criterion is for a plain difference between two arms"),
    Conflict(("--splits useful",), ("--no-treatment", "--holdout", *_PAPER),
             "those splits already need no test"),
    Conflict(("--splits useful",), ("--per", *_OTHER_DESIGNS, *_RATIOS),
             "it follows each row's predicted difference, which that lacks"),
    Conflict(("--treatment", "--treated", "--control", "--propensity", "--block", "--design",
              "--instrument", "--dose", "--scale", "--interval", "--lower-is-better",
              "--higher-is-better", "--estimand"), ("--no-treatment",), "it needs a treatment"),
)
NEEDS = (
    Need(("--horizon", "--measure", "--competing", "--entry", "--scale hazard"), "--status"),
    Need(("--unit", "--time", "--baseline"), "--design did"),
    Need(("--anticipation",), "--time"),
    Need(("--prefit",), CUSTOM),
)
# fmt: on


def is_given(options: Any, flag: str) -> bool:
    """Whether it is off its default, and has any value that `flag` names."""
    if flag in (CUSTOM, FACTORIAL):  # only the table can tell a list from a column's name
        return flag == CUSTOM and not options.is_built_in
    name, _, wanted = flag.removeprefix("--").partition(" ")
    name = "lambda_" if name == "lambda" else name.replace("-", "_")
    value, default = getattr(options, name), getattr(type(options), name)
    is_changed = type(value) is not type(default) or value != default
    return is_changed and (not wanted or value == wanted)


def check_conflicts(options: Any) -> None:
    for flag, other, _ in _pairs():
        if is_given(options, flag) and is_given(options, other):
            check_pair(flag, other)
    for flags, needed in NEEDS:
        for flag in flags:
            if is_given(options, flag) and not is_given(options, needed):
                raise InputError(f"{flag} applies only with {needed}. Add that, or drop it.")


def check_pair(flag: str, other: str) -> None:
    for own, its, reason in _pairs():
        if (own, its) == (flag, other):
            raise InputError(f"{flag} does not apply with {other}: {reason}. Drop one of them.")


def goes_with(flag: str, other: str) -> bool:
    return all({own, its} != {flag, other} for own, its, _ in _pairs())


def _pairs() -> Iterator[tuple[str, str, str]]:
    for flags, others, reason in CONFLICTS:
        yield from ((flag, other, reason) for flag in flags for other in others)
