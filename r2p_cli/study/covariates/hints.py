"""What a column's name and place in the file suggest of when it was measured.

A hint may order a list, raise or prefill a question, and cost a column its place in the
adjustment. It never takes a column out of the search, nor clears one in which the arms differ.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from r2p_cli.roles import Roles

_TRAITS = r"age|sex|gender|male|female|race|ethnic\w*|hisp\w*|educ\w*|marr|married|marital"
_BEFORE = re.compile(rf"\b({_TRAITS}|base|baseline|bl|pre|preop|prior|previous|initial)\b")
_PERIODS = "year|quarter|month|week|day|date|period|wave|cohort|phase"
_STRATA = re.compile(
    rf"({_PERIODS}|site|cent(er|re)|clinic|hospital"
    r"|school|village|country|region|state|strat(a|um)|block|batch|black|white)( ?(id|k))?"
)
_AFTER = re.compile(
    r"\b(post|postop|after|follow|followup|final|later|outcome|status|event|death|died|dead"
    r"|cens\w*|relapsed?|drop ?out|compl(y|ied|iance)|adherence|futime|survtime)\b"
)
_STATUS_AT_BASELINE = re.compile(r"\b(marital|smoking|base\w*|pre|prior)\b")
_TIME = re.compile(
    r"\b(\w*time|days|weeks?|months?|years|duration|tt[ef]|os|pfs|dfs|aval|survival|follow ?up)\b"
)


def words(name: str) -> str:
    return " ".join(re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)).lower()


def is_time(name: str) -> bool:
    return bool(_TIME.search(words(name)))


def is_period(name: str, is_sorted: bool) -> bool:
    """`exposure_day` may be as late as `discharge_day`, unless the file goes by it."""
    return bool(re.fullmatch(rf"{'(.* )?' * is_sorted}({_PERIODS})", words(name)))


def may_mark_censoring(name: str) -> bool:
    """In a status of such a name, 1 may mean that the event was not seen."""
    return bool(re.search(r"cens|cnsr|alive|surviv", name, re.IGNORECASE))


def is_stratum(name: str) -> bool:
    return bool(_STRATA.fullmatch(words(name))) and not re.search(r"\d", name)


@dataclass(frozen=True)
class Hints:
    early: frozenset[str]  # by name
    late: frozenset[str]  # by name
    trailing: frozenset[str]  # of the others, those that stand where outcomes usually do

    @classmethod
    def of(cls, columns: Sequence[str], roles: Roles, is_binary: bool) -> "Hints":
        """Files tend to list the baseline, then the treatment, then the outcomes."""
        late = {name for name in columns if _sounds_late(name, roles.outcome, is_binary)}
        early = {name for name in columns if _BEFORE.search(words(name)) or is_stratum(name)} - late
        place = columns.index(roles.outcome)
        is_in_order = place >= 3 and roles.treatment in columns[:place]
        trailing = {
            name
            for name in columns[place + 1 :]
            if is_in_order or words(name) == words(roles.outcome)
        }
        return cls(frozenset(early), frozenset(late), frozenset(trailing - early - late))


def _sounds_late(name: str, outcome: str, is_binary: bool) -> bool:
    text = words(name)
    return bool(
        (_AFTER.search(text) and not _STATUS_AT_BASELINE.search(text))
        or (is_binary and text in ("time", "days"))
        or re.fullmatch(rf"(l|ln|log|sqrt)[_. ]?{re.escape(outcome.casefold())}", name.casefold())
    )
