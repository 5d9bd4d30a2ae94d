"""The user's terms for a plan: what counts as a benefit, what each arm costs, and the budget."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Annotated, Any

from msgspec import UNSET

from r2p_cli.errors import InputError
from r2p_cli.flags import DECISION, Flag
from r2p_cli.model.labels import key
from r2p_cli.model.records import FittedModel
from r2p_cli.options import check_direction

_LARGEST = 1e150  # as for the numbers in a model, so that squares stay finite


@dataclass(frozen=True)
class Terms:
    """Named as the flags are. `cost` maps arms to costs, or lists them as ARM=X."""

    # fmt: off
    min_effect: Annotated[float | None, Flag(
        DECISION, "X", "The least benefit that makes treating worthwhile.")] = None
    budget: Annotated[float | None, Flag(
        DECISION, "SHARE", "Treat at most this share of rows, such as 0.2.")] = None
    cost: Annotated[Any, Flag(
        DECISION, "ARM=X", "An arm's cost per row, in the outcome's units.", repeats=True)] = None
    lower_is_better: Annotated[bool, Flag(
        DECISION, None, "A fall in the outcome is the benefit.")] = False
    higher_is_better: Annotated[bool, Flag(
        DECISION, None, "A rise is, even in an event's risk.")] = False
    # fmt: on

    @property
    def plan_flag(self) -> str | None:
        """The first flag that asks for a plan."""
        given = {"--min-effect": self.min_effect, "--budget": self.budget, "--cost": self.cost}
        return next((flag for flag, own in given.items() if own not in (None, [], (), {})), None)

    @property
    def direction_flag(self) -> str | None:
        if self.lower_is_better:
            return "--lower-is-better"
        return "--higher-is-better" if self.higher_is_better else None

    def stated_sign(self, model: FittedModel) -> int:
        """Of an effect that is a benefit, as the user said now or at the fit. Otherwise 0."""
        is_lower = self.lower_is_better if self.direction_flag else model.lower_is_better
        return 0 if is_lower is UNSET else -1 if is_lower else 1

    def sign(self, model: FittedModel) -> int:
        """The same, or else as it is assumed."""
        return self.stated_sign(model) or (-1 if model.estimand.outcome.is_harm else 1)

    def costs(self, model: FittedModel) -> dict[str, float]:
        """Of every arm. One that is not named is free."""
        arms, found = {key(label): label for label in model.labels}, {}
        for arm, given in _pairs(self.cost, set(arms)):
            if key(arm) not in arms:
                raise InputError(
                    f"--cost names the arm {str(arm)!r}, which the model does not have. Its arms "
                    f"are {', '.join(map(repr, model.labels))}."
                )
            if (label := arms[key(arm)]) in found:
                raise InputError(f"--cost names the arm {label!r} twice. Give it one cost.")
            found[label] = _cost(model, label, given)
        return {label: found.get(label, 0.0) for label in model.labels}

    def bars(self, model: FittedModel) -> list[float]:
        """For each arm, the benefit at which it is as good as the control."""
        control, *others = map(self.costs(model).__getitem__, model.labels)
        return [0.0, *(cost - control + (self.min_effect or 0) for cost in others)]

    def check(self, model: FittedModel, has_curve: bool = False) -> None:
        """`has_curve`: whether the output has a gain curve, which a direction alone turns round."""
        check_direction(self.lower_is_better, self.higher_is_better)
        if flag := self.plan_flag:
            _check_model(model, flag)
        per = model.estimand.outcome.denominator
        if per and (flag := replace(self, min_effect=None).plan_flag):
            raise InputError(
                f"{flag} counts rows, and this model's effects are per {per}. Use "
                "--min-effect, or fit the outcome itself, without --per."
            )
        has_use = self.plan_flag or has_curve or model.also or len(model.labels) > 2
        if self.direction_flag and not has_use:
            raise InputError(
                f"{self.direction_flag} needs --min-effect, --budget or --cost. For any benefit at "
                "all, give --min-effect 0."
            )
        if self.min_effect is not None:
            _check_min_effect(model, self.min_effect)
        if self.budget is not None and not 0 <= _number(self.budget) <= 1:
            raise InputError(
                "--budget is the share of rows that can be treated, so it must be from 0 to 1, not "
                f"{_shown(self.budget)}. For 20%, give 0.2."
            )
        self.costs(model)


def _pairs(cost: Any, arms: set[str]) -> Iterator[tuple[Any, Any]]:
    """A label may itself hold commas or equals signs, so an arm's name wins over a list."""
    if isinstance(cost, Mapping):
        yield from cost.items()
        return
    for given in cost if isinstance(cost, list | tuple) else [] if cost is None else [cost]:
        text = str(given)
        for item in [text] if key(text.rpartition("=")[0]) in arms else text.split(","):
            arm, equals, amount = item.rpartition("=")
            if not equals:
                raise InputError(f"--cost takes ARM=X, as in --cost coupon=2.5, not {text!r}.")
            yield arm, amount


def _cost(model: FittedModel, label: str, given: Any) -> float:
    try:
        cost = float(given)
    except (TypeError, ValueError):
        cost = float("nan")
    if not 0 <= cost <= _LARGEST:
        raise InputError(
            f"--cost must be a finite number of 0 or more, but for {label!r} it is "
            f"{_shown(given)}. If an arm saves money, give the other arms a cost instead."
        )
    if model.estimand.outcome.is_rate and cost >= 1:
        raise InputError(
            "For a yes/no outcome --cost is counted in events, so it must be below 1. Divide it by "
            f"what one event is worth: if that is {50 * cost:g}, give {label}=0.02."
        )
    return cost


def _check_model(model: FittedModel, flag: str) -> None:
    if not model.treatment:
        raise InputError(f"{flag} needs a model with a treatment. Leave it out for this one.")
    if not (model.estimand.design.compares_means and model.estimand.design.is_of_all_rows):
        raise InputError(
            f"{flag} values a plan for all rows, and this model's effects are not those of "
            "treating all rows. Decide by each subgroup's interval instead."
        )


def _check_min_effect(model: FittedModel, given: Any) -> None:
    if model.estimand.outcome.is_rate and 1 <= _number(given) <= 100:
        raise InputError(
            "For a yes/no outcome --min-effect is a change in a probability, so it must be below "
            f"1. For {given:g} percentage points, give {given / 100:g}."
        )
    if not 0 <= _number(given) <= _LARGEST:
        raise InputError(
            f"--min-effect must be a finite size of 0 or more, not {_shown(given)}. For a "
            "reduction, give its size and add --lower-is-better."
        )


def _number(given: Any) -> float:
    return float(given) if isinstance(given, Real) else float("nan")


def _shown(given: Any) -> str:
    return f"{given:g}" if isinstance(given, float) else repr(given)
