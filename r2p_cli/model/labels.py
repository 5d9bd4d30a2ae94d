"""How labels are written, matched and ordered."""

import re
from typing import Any

_SYNONYMS = {"true": "1", "yes": "1", "y": "1", "false": "0", "no": "0", "n": "0"}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?")


def label(value: Any) -> str:
    """A cell's value as a person would write it."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value).strip()


def key(value: Any) -> str:
    """The same for labels that mean the same: Yes, yes, TRUE and 1."""
    text = label(value).casefold().removesuffix(".0")
    return _SYNONYMS.get(text, text)


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text))


def order(text: str) -> tuple[bool, float, str]:
    """For sorting: numbers by their size, and then words."""
    return (False, float(text), text) if is_number(text) else (True, 0.0, text)
