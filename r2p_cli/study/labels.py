"""Which label is the treated arm, and which is the event. Only the obvious is assumed."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from r2p_cli.errors import InputError
from r2p_cli.model.labels import is_number, key, label, order

MOST_ARMS = 12  # each costs a fit and a column of the report. More are likelier a dose or an id

_YES_NO = [
    ("0", "1"),
    ("f", "t"),
    ("off", "on"),
    ("failure", "success"),
    ("non", "oui"),
    ("nein", "ja"),
]
_ARM_PAIRS = [*_YES_NO, ("c", "t"), ("unexposed", "exposed"), ("holdout", "treatment")]
# Beside one of these, whatever the other arm is called, it is the treated one.
_CONTROL_WORDS = {"control", "controls", "ctrl", "placebo", "sham", "untreated", "not treated"}


def choose_arms(
    column: str, seen: Mapping[str, str], treated: Any, control: Any
) -> tuple[str, ...]:
    """The keys of the control and the treated arms. `seen` maps each key to its label."""
    if len(seen) < 2:
        holds = f"only {listing(seen.values())}" if seen else "no values"
        raise InputError(
            f"The treatment column {column!r} has {holds}. An effect needs treated and control "
            "rows: check --treatment, and note that an empty cell is missing, not control."
        )
    given = [
        None if value is None else find(column, seen, value, flag)
        for value, flag in ((control, "--control"), (treated, "--treated"))
    ]
    if given[0] is not None and given[0] == given[1]:
        raise InputError("--treated and --control name the same arm. Name two different ones.")
    if given[0] is not None and given[1] is not None:
        return given[0], given[1]
    if len(seen) > 2:
        if given[0] is not None and len(seen) <= MOST_ARMS:
            return given[0], *sorted(set(seen) - {given[0]}, key=order)
        raise _too_many_arms(column, seen)
    first, second = seen
    if given != [None, None]:
        return (first, second) if given[0] == first or given[1] == second else (second, first)
    for pair in ((first, second), (second, first)):
        no, yes = map(_bare, pair)
        if (no, yes) in _ARM_PAIRS or (no in _CONTROL_WORDS and yes not in _CONTROL_WORDS):
            return pair
    raise InputError(
        f"The treatment column {column!r} has the values {listing(seen.values())}, and it is not "
        "clear which is the treated arm. Say so with --treated VALUE."
    )


def _too_many_arms(column: str, seen: Mapping[str, str]) -> InputError:
    if len(seen) > MOST_ARMS and all(map(is_number, seen)):
        return InputError(
            f"The treatment column {column!r} has over {MOST_ARMS} different numbers, like a dose. "
            "For the effect of one more unit, pass --dose. Or cut it into a few arms, in a column "
            "of its own."
        )
    every = ", or compare them all with --control VALUE alone"
    if len(seen) > MOST_ARMS:
        every = (
            f", or keep some with --where: r2p compares at most {MOST_ARMS} arms at once. To allow "
            "for several such fits, divide --alpha by their number"
        )
    return InputError(
        f"The treatment column {column!r} has {len(seen)} values: {listing(seen.values())}. "
        f"Pick the two to compare with --treated VALUE --control VALUE{every}."
    )


def choose_event(column: str, seen: Mapping[str, str], event: Any) -> tuple[str, str]:
    """The keys of the non-event and the event of an outcome with two values."""
    first, second = seen
    if event is not None:
        return (
            (first, second) if find(column, seen, event, "--event") == second else (second, first)
        )
    if pair := yes_or_no(first, second):
        return pair
    raise InputError(
        f"The outcome {column!r} has the values {listing(seen.values())}, and it is not clear "
        "which one to count. Say so with --event VALUE."
    )


def yes_or_no(first: str, second: str) -> tuple[str, str] | None:
    """The no and then the yes, if these keys plainly are such a pair."""
    pairs = (first, second), (second, first)
    return next((pair for pair in pairs if tuple(map(_bare, pair)) in _YES_NO), None)


def keyed(values: Iterable[Any]) -> dict[str, str]:
    """The first label of each key."""
    seen: dict[str, str] = {}
    for value in values:
        seen.setdefault(key(value), label(value))
    return seen


def listing(labels: Iterable[str], most: int = 10) -> str:
    shown = sorted(labels, key=order)
    quoted = [repr(text if len(text) <= 60 else text[:57] + "...") for text in shown[:most]]
    return ", ".join(quoted) + (f" and {len(shown) - most} more" if len(shown) > most else "")


def _bare(text: str) -> str:
    """Without the number that orders a factor's levels, as in 0_placebo."""
    return key(re.sub(r"^\d+_(?=[a-z])", "", text))


def find(column: str, seen: Mapping[str, str], value: Any, flag: str) -> str:
    if key(value) not in seen:
        raise InputError(
            f"{label(value)!r} does not occur in the column {column!r}. Its values are "
            f"{listing(seen.values())}: name one with {flag}."
        )
    return key(value)
