"""Phrases that more than one report uses."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from r2p_cli.model.document import Document
from r2p_cli.report.figures import Precision, level
from r2p_cli.report.page import Span

GRAVE_CODES = frozenset(
    {
        "possible_post_treatment",
        "copies_outcome",
        "determines_treatment",
        "non_random_treatment",
        "poor_overlap",
        "uneven_missing",
        "unadjusted_groups",
        "repeated_rows",
        "missing_code",
        "limited_search",
        "same_rows",
    }
)

_BARE_LABEL = re.compile(r"[-+.\d]*|.|true|false|yes|no", re.IGNORECASE)
_ROWS_NOT_USED = {
    "other_arms": "in other arms",
    "missing_treatment": "without a treatment",
    "missing_outcome": "without an outcome",
    "missing_design": "without a cluster or propensity",
}


def arm_name(document: Document, arm: str) -> str:
    """An arm by its label, with the column's name where the label alone says nothing."""
    treatment = document["treatment"]
    label = treatment[arm]
    return f"{treatment['column']} = {label}" if _BARE_LABEL.fullmatch(label) else f'"{label}"'


def outcome_name(document: Document) -> str:
    outcome = document["outcome"]
    if outcome["binary"]:
        return f"the rate of {outcome['column']} = {outcome['event']}"
    return outcome["column"]


def quantity(document: Document) -> str:
    """What a subgroup's estimate is called."""
    return "effect" if document["treatment"] else "mean"


def subject(document: Document) -> str:
    if not document["treatment"]:
        return f"{document['outcome']['column']} by subgroup"
    return f"Effect of {document['treatment']['column']} on {document['outcome']['column']}"


def estimate_text(document: Document, effect: Mapping[str, Any], alpha: float) -> str:
    precision = Precision.of_intervals([effect])
    estimate = precision.number(effect["estimate"], signed=bool(document["treatment"]))
    return f"{estimate} ({level(alpha)} CI {precision.interval(effect)})"


def overall_sentence(document: Document, effect: Mapping[str, Any], alpha: float) -> str:
    outcome, estimate = outcome_name(document), estimate_text(document, effect, alpha)
    if not document["treatment"]:
        mean = "" if document["outcome"]["binary"] else "the mean of "
        return f"Overall, {mean}{outcome} is {estimate}."
    treated, control = arm_name(document, "treated"), arm_name(document, "control")
    claim = f"{treated} {effect['direction']}"
    if effect["direction"] == "unclear":
        claim = f"it is unclear whether {treated} raises or lowers"
    if document["outcome"]["binary"]:
        points = Precision(max(Precision.of_intervals([effect]).decimals - 2, 1))
        estimate += f", or {points.number(100 * effect['estimate'], signed=True)} percentage points"
    return f"Overall, {claim} {outcome} compared with {control}: effect {estimate}."


def span_of(effect: Mapping[str, Any]) -> Span:
    return Span(effect["low"], effect["estimate"], effect["high"], effect["direction"] != "unclear")


def warnings_of(document: Document, *, grave: bool) -> list[str]:
    notices = document["warnings"]
    return [each["message"] for each in notices if (each["code"] in GRAVE_CODES) == grave]


def rows_not_used(rows: Mapping[str, Any]) -> str:
    """A sentence to append, with its leading space; empty when every row was used."""
    counts = {words: rows[key] for key, words in _ROWS_NOT_USED.items()}
    parts = [f"{n:,} {words}" for words, n in counts.items() if n]
    return f" Not used: {listed(parts)}." if parts else ""


def listed(items: Iterable[str]) -> str:
    *first, last = items
    return f"{', '.join(first)} and {last}" if first else last


def subgroups_named(ids: Iterable[int]) -> str:
    names = [str(each) for each in ids]
    return f"subgroup{'s' if len(names) > 1 else ''} {listed(names)}"
