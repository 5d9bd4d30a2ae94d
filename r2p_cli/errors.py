"""The two ways r2p tells a user that something is wrong."""

from dataclasses import dataclass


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
