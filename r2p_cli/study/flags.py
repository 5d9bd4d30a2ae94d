"""A flag that the reader of a warning can paste into a shell."""

import shlex
from collections.abc import Sequence

LONGEST_LIST = 60  # characters; a report would have to fold a longer one in mid-name


def flag_with(flag: str, names: Sequence[str]) -> str:
    lists = [names[0]]
    for name in names[1:]:
        if len(lists[-1]) + len(name) < LONGEST_LIST and "," not in name + names[0]:
            lists[-1] += f",{name}"
        else:
            lists.append(name)
    return " ".join(f"{flag} {shlex.quote(text)}" for text in lists)
