"""Each kind of study in words, so that a report need not tell the kinds apart."""

from msgspec import UNSET

from r2p_cli.model.records import FittedModel, Outcome
from r2p_cli.model.rules import number_text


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
