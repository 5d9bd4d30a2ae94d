"""Phrases that more than one report uses."""

from collections.abc import Iterable

from msgspec import UnsetType

from r2p_cli.errors import Notice, named
from r2p_cli.model.evaluation import Evaluation
from r2p_cli.model.records import Effect, FittedModel, RowCounts
from r2p_cli.report.content.figures import count
from r2p_cli.report.content.page import Span
from r2p_cli.tables.options import Selection

Report = FittedModel | Evaluation

_GRAVE_IN_OLDER_MODELS = frozenset(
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

_ROWS_NOT_USED = {
    "other_arms": "in other arms",
    "missing_treatment": "without a treatment",
    "missing_outcome": "without an outcome",
    "missing_design": "without a usable cluster, propensity, weight or denominator",
    "outside_overlap": "where the arms do not overlap",
}


def quantity(model: Report) -> str:
    """What a subgroup's estimate is called."""
    return "effect" if model.treatment else "mean"


def subject(model: Report) -> str:
    label = model.label_of if isinstance(model, FittedModel) else str
    if not model.treatment:
        return f"{label(model.outcome.column)} by subgroup"
    return f"Effect of {label(model.estimand.design.column)} on {label(model.outcome.column)}"


def assumed_benefit(model: Report, lower_is_better: bool) -> str:
    """For each place whose advice turns on it, until the user has said."""
    change, other, flag = (
        ("fall", "rise", "higher") if lower_is_better else ("rise", "fall", "lower")
    )
    return (
        f"This assumes that a {change} in {model.estimand.outcome.name} is the benefit. If a "
        f"{other} is, add --{flag}-is-better."
    )


def on_time_lost(model: Report) -> list[str]:
    if not (model.treatment and model.estimand.outcome.is_time_lost):
        return []
    return ["The table has the time after the event, so a fall there is a delay."]


def on_offer(model: Report) -> list[str]:
    text = "Take-up is what the offer adds to it, and Offer the offer's own effect."
    return [text] if model.estimand.design.has_offer else []


def span_of(effect: Effect) -> Span:
    return Span(effect.low, effect.estimate, effect.high, effect.direction != "unclear")


def is_grave(notice: Notice) -> bool:
    return notice.code in _GRAVE_IN_OLDER_MODELS if notice.grave is None else notice.grave


def split_lines(notice: Notice) -> tuple[str, str]:
    """Its text, and the command lines that some end in."""
    text, _, lines = notice.message.partition("\n")
    return (text, lines) if lines.startswith(("If ", "r2p")) else (notice.message, "")


def warnings_of(model: Report, *, grave: bool) -> list[str]:
    return [split_lines(each)[0] for each in model.warnings if is_grave(each) == grave]


def rows_not_used(rows: RowCounts) -> str:
    """A sentence to append, with its leading space; empty when every row was used."""
    counts = {words: getattr(rows, key) for key, words in _ROWS_NOT_USED.items()}
    parts = [f"{n:,} {words}" for words, n in counts.items() if n]
    return f" Not used: {listed(parts)}." if parts else ""


def selection_note(selection: Selection | UnsetType) -> str:
    """Sentences to put first, each with a space after it."""
    text = ""
    if selection and (join := selection.join):
        text += f"Joined {join.table} on {join.on}: "
        text += (
            f"{count(join.unmatched, 'row')} had no match, and lack its columns. "
            if join.unmatched
            else "every row had a match. "
        )
        if join.in_both:
            text += f"The first table's own columns were used for {named(join.in_both)}. "
    if selection and selection.where:
        text += f"Kept the rows where {selection.where}, which removed {selection.removed:,}. "
    return text


def listed(items: Iterable[str]) -> str:
    *first, last = items
    return f"{', '.join(first)} and {last}" if first else last


def marked(model: FittedModel, number: int) -> str:
    """A subgroup's id, with a star if its rule has an untested split."""
    return f"{number}{'*' * (number in model.untested)}"


def subgroups_named(ids: Iterable[int]) -> str:
    names = [str(each) for each in ids]
    return f"subgroup{'s' if len(names) > 1 else ''} {listed(names)}"
