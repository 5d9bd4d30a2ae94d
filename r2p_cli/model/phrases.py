"""The treatment and the outcome in words, for the estimand and for messages before a fit."""

import re

from msgspec import UNSET

from r2p_cli.model.rules import number_text
from r2p_cli.model.variables import Outcome, Panel, Survival, Treatment

_BARE_LABEL = re.compile(r"[-+.\d]*|.|true|false|yes|no", re.IGNORECASE)


def arm_name(treatment: Treatment, label: str) -> str:
    """An arm by its label, with the column's name where the label alone says nothing."""
    return f"{treatment.column} = {label}" if _BARE_LABEL.fullmatch(label) else f'"{label}"'


def plain_name(treatment: Treatment) -> str:
    """The effect with no use of the covariates."""
    return "plain difference" if treatment.is_plain else "unadjusted effect"


def on_too_few(arms: Treatment | None) -> str:
    """A sentence to add when an arm is too small."""
    if arms and arms.panel and arms.panel.unit and not arms.panel.cross_sections:
        return f" Each {arms.panel.unit} counts as one row: with fewer, no interval can be trusted."
    if arms and arms.factors:
        return " Or list fewer columns in --treatment."
    return " Or pick two arms with --treated and --control." if arms and arms.arms else ""


def event_name(survival: Survival) -> str:
    return f"{survival.status} = {survival.event}"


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


def survival_notes(survival: Survival) -> list[str]:
    competing = (
        f"{' or '.join(survival.competing)} as ruling it out, " if survival.competing else ""
    )
    sentences = [
        f"{event_name(survival)} is taken as the event, {competing}and any other value as censored."
    ]
    if competing:
        sentences.append("A row in which it was ruled out counts as free of it.")
    if survival.entry:
        sentences.append(f"Each row is at risk from its {survival.entry} on.")
    if not survival.horizon_was_given:
        sentences.append(
            f"The horizon, {survival.horizon:,g}, is a time that a tenth of each arm reached; "
            "--horizon sets another."
        )
    return sentences


def _shown(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.2g}"


def panel_notes(panel: Panel, outcome: str) -> list[str]:
    test = "The table has too few earlier periods to test that."
    if panel.trends_p_value is not None:
        tests = [
            f"{_shown(each.trends_p_value)} in #{number}"
            for number, each in enumerate(panel.subgroups or (), 1)
            if each.trends_p_value is not None
        ]
        within = f" in all rows, {', '.join(tests)}" if tests else ""
        test = (
            f"The test of that in the earlier periods gives {_shown(panel.trends_p_value)}{within}."
        )
    sentences = [
        "The effects assume parallel trends: without the treatment, the treated would have changed "
        f"in {outcome} as like untreated ones did. {test}"
    ]
    if panel.cross_sections:
        sentences.append(
            f"Each {panel.unit} has several rows in one {panel.time}. They are taken as different "
            "people, whose covariates and presence the treatment does not change."
        )
    elif panel.unit:
        sentences.append(
            f"Each row here is one {panel.unit}, with its covariates in the first of "
            f"{panel.periods:,} periods in which it is seen."
        )
    if panel.with_gaps:
        sentences.append(
            f"Some periods are missing for {panel.with_gaps:,} of the units, which count with the "
            "periods that they have. The gaps must not depend on the outcome's change."
        )
    if panel.anticipation:
        sentences.append(
            f"Units may act early, so each change is measured from {panel.anticipation + 1} "
            "periods before the start. What they do early is no part of the effect."
        )
    if panel.subgroups and (panel.cohorts > 1 or panel.with_gaps or panel.cross_sections):
        sentences.append("The subgroups are compared at the same time since the start.")
    if panel.never:
        sentences.append(f"A start of {panel.never} is taken to mean never treated.")
    if panel.always_treated:
        sentences.append(f"Left out, as not seen before the treatment: {panel.always_treated:,}.")
    if panel.last_start:
        sentences.append(f"Too few stay untreated from {panel.last_start} on, so that is left out.")
    return sentences
