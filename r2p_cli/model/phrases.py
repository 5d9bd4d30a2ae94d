"""Each kind of study in words, so that a report need not tell the kinds apart."""

import re

from msgspec import UNSET

from r2p_cli.model.records import FittedModel, Outcome, Panel, Survival, Treatment
from r2p_cli.model.rules import number_text

_BARE_LABEL = re.compile(r"[-+.\d]*|.|true|false|yes|no", re.IGNORECASE)


def arm_name(treatment: Treatment, label: str) -> str:
    """An arm by its label, with the column's name where the label alone says nothing."""
    return f"{treatment.column} = {label}" if _BARE_LABEL.fullmatch(label) else f'"{label}"'


def cause(treatment: Treatment, label: str) -> str:
    """What has the effect."""
    if taken := treatment.taken:
        return arm_name(taken, taken.treated)
    if treatment.doses:
        return f"one more unit of {treatment.column}"
    if treatment.panel and treatment.panel.unit:
        return f"the treatment ({treatment.column})"
    return arm_name(treatment, label)


def comparison(treatment: Treatment) -> str:
    """What follows "raises the outcome"."""
    if treatment.taken:
        return f" among those who take it because of {arm_name(treatment, treatment.treated)}"
    if treatment.doses:
        return ""
    if treatment.panel:
        return " among the treated, by difference in differences"
    return f" compared with {arm_name(treatment, treatment.control)}"


def treatment_column(treatment: Treatment) -> str:
    return (treatment.taken or treatment).column


def plain_name(treatment: Treatment) -> str:
    """The effect with no use of the covariates."""
    return "plain difference" if treatment.is_plain else "unadjusted effect"


def on_too_few(arms: Treatment | None) -> str:
    """A sentence to add when an arm is too small."""
    if arms and arms.panel and arms.panel.unit:
        return f" Each {arms.panel.unit} counts as one row: with fewer, no interval can be trusted."
    if arms and arms.factors:
        return " Or list fewer columns in --treatment."
    return " Or pick two arms with --treated and --control." if arms and arms.arms else ""


def event_name(survival: Survival) -> str:
    return f"{survival.status} = {survival.event}"


def subject_name(outcome: Outcome) -> str:
    """What an effect is on, in few words. A time reads the same with competing events."""
    if not (survival := outcome.survival):
        return outcome.column
    what = "risk of" if survival.measure == "risk" else "time free of"
    return f"the {what} {event_name(survival)}"


def outcome_name(outcome: Outcome) -> str:
    if survival := outcome.survival:
        event, horizon = event_name(survival), number_text(survival.horizon)
        if survival.measure == "risk":
            return f"the risk of {event} by {outcome.column} {horizon}"
        if survival.competing:
            return f"the mean {outcome.column} after {event} (within {horizon})"
        return f"the mean {outcome.column} before {event} (within {horizon})"
    if outcome.count and outcome.count.successes:
        return f"the rate of {outcome.column}"
    if outcome.binary:
        return f"the rate of {outcome.column} = {outcome.event}"
    name = outcome.column + ("" if outcome.cap is UNSET else f" (capped at {outcome.cap:,.6g})")
    return f"{name} per {outcome.per}" if outcome.per else name


def kind_note(model: FittedModel) -> str:
    outcome, sentences = model.outcome, []
    if survival := outcome.survival:
        competing = (
            f"{' or '.join(survival.competing)} as ruling it out, " if survival.competing else ""
        )
        sentences.append(
            f"{event_name(survival)} is taken as the event, {competing}and any other value as "
            "censored."
        )
        if survival.competing:
            sentences.append("A row in which it was ruled out counts as free of it.")
        if survival.entry:
            sentences.append(f"Each row is at risk from its {survival.entry} on.")
        if not survival.horizon_was_given:
            sentences.append(
                f"The horizon, {survival.horizon:,g}, is a time that a tenth of each "
                "arm reached; --horizon sets another."
            )
    if model.treatment:
        sentences += _design(model.treatment, outcome.column)
    if outcome.count:
        each = (
            f"of which {outcome.column} had the event"
            if outcome.count.successes
            else f"all with that {outcome.column}"
        )
        sentences.append(f"Each line of the file counts as {outcome.count.column} rows, {each}.")
    if outcome.weights:
        sentences.append(f"Rows are weighted by {outcome.weights}.")
    if outcome.per:
        sentences.append(f"Each mean is the sum of {outcome.column} over the sum of {outcome.per}.")
    if isinstance(outcome.cap, float):
        sentences.append(_cap(model, outcome.cap))
    if outcome.fill is not UNSET:
        blanks = "" if model.rows.filled is UNSET else f" ({model.rows.filled:,} rows)"
        sentences.append(f"A blank {outcome.column} counts as {outcome.fill}{blanks}.")
    return " ".join(sentences)


def _cap(model: FittedModel, cap: float) -> str:
    outcome, text = model.outcome, f"is capped at {cap:,.6g} in every arm"
    if cut := model.capped:
        rows, total = (f"{float(f'{100 * each:.2g}'):g}%" for each in (cut.rows, cut.total))
        text += f", which lowers {rows} of the rows and cuts {total} of its total"
    return f"{outcome.column} {text}." + f" {outcome.per} is not capped." * bool(outcome.per)


def _design(arms: Treatment, outcome: str) -> list[str]:
    if arms.taken:
        return [
            f"The effects assume that {arms.column} changes {outcome} only through "
            f"{arms.taken.column}, and turns no one away from it."
        ]
    if doses := arms.doses:
        return [
            f"The effects are slopes over doses from {doses.low:,.6g} to {doses.high:,.6g}. The "
            f"higher doses are those from the mean, {doses.mean:,.3g}."
        ]
    return _panel(arms.panel, outcome) if arms.panel else []


def _panel(panel: Panel, outcome: str) -> list[str]:
    p_value = panel.trends_p_value
    test = "The table has too few earlier periods to test that."
    if p_value is not None:
        shown = "p < 0.001" if p_value < 0.001 else f"p = {p_value:.2g}"
        test = f"The test of that in the earlier periods gives {shown}."
    sentences = [
        "The effects assume parallel trends: without the treatment, the treated would have changed "
        f"in {outcome} as like untreated ones did. {test}"
    ]
    if panel.unit:
        sentences.append(
            f"Each row here is one {panel.unit}, with its covariates in the first of "
            f"{panel.periods:,} periods, and counts only if it has an outcome in all."
        )
    if panel.never:
        sentences.append(f"A start of {panel.never} is taken to mean never treated.")
    if panel.always_treated:
        sentences.append(f"Left out, as treated from the start: {panel.always_treated:,}.")
    if panel.last_start:
        sentences.append(f"Too few stay untreated from {panel.last_start} on, so that is left out.")
    return sentences


def observed_name(model: FittedModel) -> str:
    """What an arm's own mean is of."""
    name = outcome_name(model.outcome)
    return f"the change in {name}" if model.treatment and model.treatment.panel else name
