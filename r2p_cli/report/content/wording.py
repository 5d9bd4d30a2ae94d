"""Phrases that more than one report uses."""

import re
from collections.abc import Iterable

from r2p_cli.model.evaluation import Evaluation
from r2p_cli.model.records import Effect, FittedModel, RowCounts, Treatment
from r2p_cli.report.content.figures import Precision, level
from r2p_cli.report.content.page import Span

Report = FittedModel | Evaluation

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


def arm_name(treatment: Treatment, arm: str) -> str:
    """An arm by its label, with the column's name where the label alone says nothing."""
    label = getattr(treatment, arm)
    return f"{treatment.column} = {label}" if _BARE_LABEL.fullmatch(label) else f'"{label}"'


def outcome_name(model: Report) -> str:
    outcome = model.outcome
    if outcome.binary:
        return f"the rate of {outcome.column} = {outcome.event}"
    return outcome.column


def quantity(model: Report) -> str:
    """What a subgroup's estimate is called."""
    return "effect" if model.treatment else "mean"


def subject(model: Report) -> str:
    if not model.treatment:
        return f"{model.outcome.column} by subgroup"
    return f"Effect of {model.treatment.column} on {model.outcome.column}"


def estimate_text(model: Report, effect: Effect, alpha: float) -> str:
    precision = Precision.of_intervals([effect])
    estimate = precision.number(effect.estimate, signed=bool(model.treatment))
    return f"{estimate} ({level(alpha)} CI {precision.interval(effect)})"


def overall_sentence(model: Report, effect: Effect, alpha: float) -> str:
    outcome, estimate = outcome_name(model), estimate_text(model, effect, alpha)
    if not model.treatment:
        mean = "" if model.outcome.binary else "the mean of "
        return f"Overall, {mean}{outcome} is {estimate}."
    treated, control = arm_name(model.treatment, "treated"), arm_name(model.treatment, "control")
    claim = f"{treated} {effect.direction}"
    if effect.direction == "unclear":
        claim = f"it is unclear whether {treated} raises or lowers"
    if model.outcome.binary:
        points = Precision(max(Precision.of_intervals([effect]).decimals - 2, 1))
        estimate += f", or {points.number(100 * effect.estimate, signed=True)} percentage points"
    return f"Overall, {claim} {outcome} compared with {control}: effect {estimate}."


def span_of(effect: Effect) -> Span:
    return Span(effect.low, effect.estimate, effect.high, effect.direction != "unclear")


def warnings_of(model: Report, *, grave: bool) -> list[str]:
    notices = model.warnings
    return [each.message for each in notices if (each.code in GRAVE_CODES) == grave]


def rows_not_used(rows: RowCounts) -> str:
    """A sentence to append, with its leading space; empty when every row was used."""
    counts = {words: getattr(rows, key) for key, words in _ROWS_NOT_USED.items()}
    parts = [f"{n:,} {words}" for words, n in counts.items() if n]
    return f" Not used: {listed(parts)}." if parts else ""


def listed(items: Iterable[str]) -> str:
    *first, last = items
    return f"{', '.join(first)} and {last}" if first else last


def subgroups_named(ids: Iterable[int]) -> str:
    names = [str(each) for each in ids]
    return f"subgroup{'s' if len(names) > 1 else ''} {listed(names)}"
