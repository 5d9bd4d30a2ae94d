"""Tell a binary outcome from a continuous one, and code it as numbers."""

from typing import Any

import numpy as np

from r2p_cli.arrays import Floats
from r2p_cli.errors import InputError
from r2p_cli.model.records import Outcome
from r2p_cli.study import labels

LARGEST = 1e30  # fourth powers of residuals must stay finite


def code_outcome(
    column: str, values: Floats, texts: list[str], event: Any, saved: Outcome | None
) -> tuple[Outcome, Floats]:
    """`values` are the numbers themselves or, for a column of labels, indices into `texts`."""
    if not len(values):
        raise InputError(f"No row has both an arm and a value of {column!r}. Check --outcome.")
    low, high = float(values.min()), float(values.max())
    if max(-low, high) > LARGEST:
        raise InputError(
            f"The outcome {column!r} has infinite or absurdly large values "
            f"({low if -low > high else high:g}). Correct them, or leave those cells empty."
        )
    few = not ((values > low) & (values < high)).any()
    if not texts and not few and event is not None:
        raise InputError(f"The outcome {column!r} has more than two numbers, so drop --event.")
    if not texts and (not saved.binary if saved else not few):
        return Outcome(column, False, None, None), values
    distinct = np.unique([low, high] if few else values[:100_000]).tolist()
    named = {value: texts[int(value)] if texts else labels.label(value) for value in distinct}
    seen = {labels.key(text): text for text in named.values()}
    if saved:
        _check_as_saved(column, seen, few, saved)
        no, yes = saved.non_event, saved.event
    else:
        _check_two_valued(column, seen, few)
        if not texts and event is None and 0 in distinct and 1 not in distinct:
            return Outcome(
                column, False, None, None
            ), values  # nothing or one price: an amount, not a code
        no, yes = (seen[key] for key in labels.choose_event(column, seen, event))
    events = [value for value, text in named.items() if labels.key(text) == labels.key(yes)]
    return Outcome(column, True, yes, no), np.isin(values, events).astype(float)


def _check_two_valued(column: str, seen: dict[str, str], few: bool) -> None:
    if not few:
        raise InputError(
            f"The outcome {column!r} has the values {labels.listing(seen.values())}. It must be "
            "numbers, or two labels. If a value means unknown, say so with "
            "--na VALUE."
        )
    if len(seen) == 1:
        raise InputError(
            f"The outcome {column!r} is {labels.listing(seen.values())} in every row that has a "
            "value, so there is nothing to explain. Check --outcome, and fill in any empty cells "
            "that mean zero."
        )


def _check_as_saved(column: str, seen: dict[str, str], few: bool, saved: Outcome) -> None:
    known = [str(saved.non_event), str(saved.event)] if saved.binary else []
    if not few or not set(seen) <= set(map(labels.key, known)):
        raise InputError(
            f"The outcome {column!r} has the values {labels.listing(seen.values())}, but the model "
            f"was fitted on {labels.listing(known) or 'numbers'}. Code it the same way."
        )
