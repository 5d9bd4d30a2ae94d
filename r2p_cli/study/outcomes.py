"""Tell what kind of outcome a column holds, from the tally of its values."""

from typing import Any

from r2p_cli.axes.tallies import ArmTally
from r2p_cli.errors import InputError
from r2p_cli.model.records import Outcome
from r2p_cli.study import labels
from r2p_cli.study.passes.tally import FEW_NUMBERS

LARGEST = 1e30  # fourth powers of residuals must stay finite


def describe_outcome(column: str, tally: ArmTally, is_number: bool, event: Any) -> Outcome:
    seen, amount = _checked_values(column, tally), Outcome(column, False, None, None)
    if len(seen) == 1:
        raise InputError(
            f"The outcome {column!r} is {labels.listing(seen.values())} in every row that has a "
            "value, so there is nothing to explain. Check --outcome. If an empty cell means zero "
            "or no, say so with --fill."
        )
    if len(seen) == 2:
        if is_number and event is None and "0" in seen and "1" not in seen:
            return amount  # nothing or one price: an amount, not a code
        no, yes = (seen[key] for key in labels.choose_event(column, seen, event))
        return Outcome(column, True, yes, no)
    if event is not None:
        if is_number and len(seen) > FEW_NUMBERS:
            raise InputError(f"The outcome {column!r} has many different numbers, so drop --event.")
        return Outcome(column, True, seen[labels.find(column, seen, event, "--event")], None)
    if not is_number:
        raise InputError(
            f"The outcome {column!r} has the values {labels.listing(seen.values())}. It must be "
            "numbers, or two labels. Name the one to count with --event VALUE or, if a value "
            "means unknown, say so with --na VALUE."
        )
    return amount


def describe_amount(column: str, tally: ArmTally, is_number: bool, flag: str) -> Outcome:
    """For a flag that needs the outcome's numbers as they are."""
    seen = _checked_values(column, tally)
    if not is_number:
        raise InputError(
            f"{flag} needs an outcome of numbers, but {column!r} has "
            f"{labels.listing(seen.values())}. Check --outcome."
        )
    return Outcome(column, False, None, None)


def check_as_saved(column: str, tally: ArmTally, is_number: bool, saved: Outcome) -> None:
    seen = _checked_values(column, tally)
    known = [label for label in (saved.non_event, saved.event) if label is not None]
    fits = (
        set(seen) <= set(map(labels.key, known)) if saved.non_event else is_number or saved.binary
    )
    if saved.count and saved.count.successes:
        fits = is_number and tally.within_count
    if not fits:
        raise InputError(
            f"The outcome {column!r} has the values {labels.listing(seen.values())}, but the model "
            f"was fitted on {labels.listing(known) or 'numbers'}. Code it the same way."
        )


def _checked_values(column: str, tally: ArmTally) -> dict[str, str]:
    if not tally.used:
        raise InputError(f"No row has both an arm and a value of {column!r}. Check --outcome.")
    if max(-tally.low, tally.high) > LARGEST:
        raise InputError(
            f"The outcome {column!r} has infinite or absurdly large values "
            f"({max(tally.low, tally.high, key=abs):g}). Correct them, or leave those cells empty."
        )
    return labels.keyed(tally.values)
