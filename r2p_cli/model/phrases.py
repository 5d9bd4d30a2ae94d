"""Each kind of study in words, so that a report need not tell the kinds apart."""

import re

from msgspec import UNSET

from r2p_cli.model.records import FittedModel, Outcome, Treatment
from r2p_cli.model.rules import number_text

_BARE_LABEL = re.compile(r"[-+.\d]*|.|true|false|yes|no", re.IGNORECASE)


def arm_name(treatment: Treatment, label: str) -> str:
    """An arm by its label, with the column's name where the label alone says nothing."""
    return f"{treatment.column} = {label}" if _BARE_LABEL.fullmatch(label) else f'"{label}"'


def cause(treatment: Treatment, label: str) -> str:
    """What has the effect."""
    if taken := treatment.taken:
        return arm_name(taken, taken.treated)
    return arm_name(treatment, label)


def comparison(treatment: Treatment) -> str:
    """What follows "raises the outcome"."""
    if treatment.taken:
        return f" among those who take it because of {arm_name(treatment, treatment.treated)}"
    return f" compared with {arm_name(treatment, treatment.control)}"


def treatment_column(treatment: Treatment) -> str:
    return (treatment.taken or treatment).column


def plain_name(treatment: Treatment) -> str:
    """The effect with no use of the covariates."""
    return "plain difference" if treatment.is_plain else "unadjusted effect"


def outcome_name(outcome: Outcome) -> str:
    if survival := outcome.survival:
        event, horizon = f"{survival.status} = {survival.event}", number_text(survival.horizon)
        if survival.measure == "risk":
            return f"the risk of {event} by {outcome.column} {horizon}"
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
        sentences.append(
            f"{survival.status} = {survival.event} is taken as the event, and any "
            "other value as censored."
        )
        if not survival.horizon_was_given:
            sentences.append(
                f"The horizon, {survival.horizon:,g}, is a time that a tenth of each "
                "arm reached; --horizon sets another."
            )
    if (arms := model.treatment) and arms.taken:
        sentences.append(
            f"The effects assume that {arms.column} changes {outcome.column} only through "
            f"{arms.taken.column}, and turns no one away from it."
        )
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
        sentences.append(f"{outcome.column} is capped at {outcome.cap:,.6g} in every arm.")
    return " ".join(sentences)
