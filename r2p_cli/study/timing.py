"""What a column's name and place in the file suggest of when it was measured. Hints, not proof."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from r2p_cli.study.roles import Roles

_TRAITS = r"age|sex|gender|male|female|race|ethnic\w*|hisp\w*|educ\w*|marr|married|marital"
_BEFORE = re.compile(rf"\b({_TRAITS}|base|baseline|bl|pre|preop|prior|previous|initial)\b")
_STRATA = re.compile(
    r"(year|quarter|month|week|day|date|period|wave|cohort|phase|site|cent(er|re)|clinic|hospital"
    r"|school|village|country|region|state|strat(a|um)|block|batch|black|white)( ?(id|k))?"
)
_AFTER = re.compile(
    r"\b(post|postop|after|follow|followup|final|later|outcome|status|event|death|died|dead"
    r"|cens\w*|relapsed?|drop ?out|compl(y|ied|iance)|adherence|futime|survtime)\b"
)
_TIME = re.compile(
    r"\b(\w*time|days|weeks?|months?|years|duration|tt[ef]|os|pfs|dfs|aval|survival|follow ?up)\b"
)


def words(name: str) -> str:
    return " ".join(re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)).lower()


def is_time(name: str) -> bool:
    return bool(_TIME.search(words(name)))


def is_trait(name: str) -> bool:
    return bool(re.fullmatch(_TRAITS, words(name)))


def is_stratum(name: str) -> bool:
    return bool(_STRATA.fullmatch(words(name))) and not re.search(r"\d", name)


@dataclass(frozen=True)
class Timing:
    early: frozenset[str]
    late: frozenset[str]

    @classmethod
    def of(cls, columns: Sequence[str], roles: Roles, is_binary: bool) -> "Timing":
        """Files tend to list the baseline, then the treatment, then the outcomes."""
        place = columns.index(roles.outcome)
        is_in_order = place >= 3 and roles.treatment in columns[:place]
        outcome, early, late = roles.outcome.casefold(), set(), set()
        for at, name in enumerate(columns):
            text = words(name)
            follows = at > place and (is_in_order or text == words(roles.outcome))
            if _AFTER.search(text) and not re.search(
                r"\b(marital|smoking|base\w*|pre|prior)\b", text
            ):
                late.add(name)
            elif _BEFORE.search(text) or is_stratum(name):
                early.add(name)
            elif (
                follows
                or (is_binary and text in ("time", "days"))
                or re.fullmatch(rf"(l|ln|log|sqrt)[_. ]?{re.escape(outcome)}", name.casefold())
            ):
                late.add(name)
        return cls(frozenset(early), frozenset(late))
