"""The two ways r2p tells a user that something is wrong."""

from collections.abc import Iterable
from dataclasses import dataclass

MOST_NAMED = 5


class InputError(ValueError):
    """Bad usage or input. The message names the cause and the fix."""


@dataclass(frozen=True)
class Notice:
    """A warning: the work went on, but the reader should know. `code` is stable.

    A grave one may invalidate the result. Older models do not say which of theirs are.
    """

    code: str
    message: str
    grave: bool | None = None


def named(columns: Iterable[str]) -> str:
    """A few of them, for a message."""
    names = list(dict.fromkeys(columns))
    rest = f" and {len(names) - MOST_NAMED} more" if len(names) > MOST_NAMED else ""
    return ", ".join(map(repr, names[:MOST_NAMED])) + rest
