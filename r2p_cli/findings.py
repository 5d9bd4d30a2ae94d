"""A warning, with each way to settle it."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Fix:
    """Flags, named as the options are. Lists add to those that were given."""

    treatment: str | None = None
    treated: str | None = None
    design: str | None = None
    cluster: str | None = None
    status: str | None = None
    weights: str | None = None
    count: str | None = None
    per: str | None = None
    instrument: str | None = None
    entry: str | None = None
    unit: str | None = None
    time: str | None = None
    anticipation: int | None = None
    event: str | None = None
    fill: str | None = None
    where: str | None = None  # beside any that was given
    na: tuple[str, ...] = ()
    without: tuple[str, ...] = ()  # options to drop
    competing: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()
    keep: tuple[str, ...] = ()
    adjust: tuple[str, ...] = ()
    block: tuple[str, ...] = ()


@dataclass(frozen=True)
class Reading:
    """One answer to a question that only the user can settle."""

    premise: str  # starts with "If"
    fix: Fix
    figure: Literal["plain", "fitted", "refitted"] | None = None  # the effect to show beside it


@dataclass(frozen=True)
class Finding:
    code: str
    message: str
    grave: bool = False  # it may invalidate the result
    readings: tuple[Reading, ...] = ()
