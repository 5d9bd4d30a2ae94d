"""A study file: a fit's flags, and when each column was measured."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

UNSURE = "unsure"
MARKS = ("before", "after", UNSURE, "unused")


@dataclass(frozen=True)
class StudyPlan:
    name: str
    sha256: str
    data: str | None
    flags: Mapping[str, Any]  # by the names of the options
    columns: Mapping[str, str]  # each one's mark
    overridden: Sequence[str] = ()  # the options that were given beside the file
    has_other_data: bool = False  # than the file names
