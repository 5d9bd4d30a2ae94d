"""A flag that the reader of a warning can paste into a shell."""

import shlex
from collections.abc import Sequence


def flag_with(flag: str, names: Sequence[str]) -> str:
    return f"{flag} {shlex.quote(','.join(names))}"
