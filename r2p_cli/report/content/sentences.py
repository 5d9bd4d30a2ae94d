"""What a treatment does, in a sentence."""

from typing import NamedTuple

from msgspec import UNSET

from r2p_cli.model.records import Effect, FittedModel, Interval
from r2p_cli.model.rules import number_text
from r2p_cli.report.content.effects import (
    ABSENT,
    Scale,
    estimate_text,
    interval_name,
    needed_to_treat,
    relative_text,
)
from r2p_cli.report.content.ratios import ratio_sentences
from r2p_cli.report.content.wording import Report


class Change(NamedTuple):
    """Words for an effect's sign and size, where it is a bound and has no interval."""

    name: str
    up: str
    down: str
    unit: str

    @classmethod
    def of(cls, model: Report) -> "Change":
        outcome = model.estimand.outcome
        if outcome.type != "time":
            return cls(outcome.name, "raise", "lower", " percentage points" * outcome.is_rate)
        up, down = ("hasten", "delay") if outcome.is_time_lost else ("delay", "hasten")
        return cls(outcome.event, up, down, " on average")

    def verb(self, effect: float) -> str:
        return self.up if effect > 0 else self.down

    def amount(self, effect: float, scale: Scale) -> str:
        return scale.precision.number(abs(effect) * (100 if scale.is_rate else 1)) + self.unit


def overall_sentences(
    model: Report, overall: Effect, alpha: float, among: str = "Overall", is_first: bool = True
) -> list[str]:
    """One for each treated arm."""
    labels, sentences = model.estimand.design.labels, list[str]()
    for label, effect in overall.named(labels).items():
        text = f"{among}, {claim(model, effect, label, alpha, is_first and not sentences)}."
        sentences.append(text + _of_offer(model, effect, alpha) + _of_means(model, effect, label))
        sentences[-1] += ratio_sentences(model, effect)
    return sentences


def claim(
    model: Report,
    effect: Effect,
    label: str,
    alpha: float,
    is_first: bool = False,
    is_brief: bool = False,
    scale: Scale | None = None,
) -> str:
    """What one treated arm does, and by how much. `is_brief` where it was named just before."""
    outcome, design = model.estimand.outcome, model.estimand.design
    name, figure = outcome.name, effect_text(model, effect, alpha, is_first, scale)
    if design.type == "none":
        return f"{'' if name.startswith('the ') else 'the mean of '}{name} is {figure}"
    treated, against = ("it", "") if is_brief else (design.cause(label), design.comparison)
    verbs, what = {"raises": "raises", "lowers": "lowers"}, "effect"
    if outcome.type == "time":
        name, horizon = outcome.event, number_text(outcome.horizon)
        what = f"up to {model.outcome.column} {horizon}, the mean time free of it is"
        later, sooner = ("lowers", "raises") if outcome.is_time_lost else ("raises", "lowers")
        verbs = {later: "delays", sooner: "hastens"}
    if effect.direction == "unclear":
        either = " or ".join(verbs.values())
        return f"it is unclear whether {treated} {either} {name}{against}: {what} {figure}"
    verdict = _benefit_or_harm(model, effect) if outcome.is_censored else ""
    return f"{treated} {verbs[str(effect.direction)]} {name}{against}{verdict}: {what} {figure}"


def effect_text(
    model: Report,
    effect: Interval,
    alpha: float,
    is_first: bool = False,
    scale: Scale | None = None,
) -> str:
    """As `estimate_text`. But a survival time gets words for its sign, which --competing turns."""
    outcome = model.estimand.outcome
    if outcome.type != "time" or not model.treatment:
        return estimate_text(model, effect, alpha, is_first, scale)
    precision = (scale or Scale.of(model, [effect])).precision
    sign = -1 if outcome.is_time_lost else 1
    gain, ends = sign * effect.estimate, sorted((sign * effect.low, sign * effect.high))

    def worded(value: float) -> str:
        return f"{precision.number(abs(value))} {'shorter' if value < 0 else 'longer'}"

    is_one_way = ends[0] * ends[1] > 0
    shown = map(precision.number, sorted(map(abs, ends))) if is_one_way else map(worded, ends)
    return f"{worded(gain)} ({interval_name(alpha, is_first)} {' to '.join(shown)})"


def _benefit_or_harm(model: Report, effect: Effect) -> str:
    is_told = model.lower_is_better is not UNSET
    is_told &= isinstance(model, FittedModel) or bool(model.direction_was_given)
    is_lower = model.lower_is_better if is_told else model.estimand.outcome.is_harm
    verdict = "a benefit" if (effect.direction == "lowers") == is_lower else "a harm"
    return f", {verdict}" + " if that event is bad" * (not is_told)


def _of_offer(model: Report, effect: Effect, alpha: float) -> str:
    if not (effect.take_up and (offer := effect.offer)):
        return ""
    scale = Scale.of(model, [offer])
    itself = f"has itself an effect of {scale.estimate(offer)} ({scale.interval(offer)})"
    if model.estimand.outcome.type == "time":
        itself = f"itself makes that time {effect_text(model, offer, alpha)}"
    return f" The offer moves take-up by {100 * effect.take_up.estimate:+.1f} points, and {itself}."


def _of_means(model: Report, effect: Effect, label: str) -> str:
    outcome, design = model.estimand.outcome, model.estimand.design
    if design.type != "arms" or not isinstance(effect.control_mean, float):  # as in an older model
        return ""
    own_means, has_ratio = [effect.treated_mean or 0.0, effect.control_mean], bool(effect.relative)
    if outcome.is_time_lost:
        own_means, has_ratio = [outcome.horizon - each for each in own_means], False
    treated, control = map(Scale.of(model, [effect]).mean, own_means)
    text = f" That is {treated} for {design.cause(label)} against {control} for {design.control}"
    text += f", a relative change of {relative_text(effect)}." if has_ratio else "."
    if model.estimand.has_needed_to_treat and (needed := needed_to_treat(effect)) != ABSENT:
        change = "more" if effect.estimate > 0 else "fewer"
        text += f" Number needed to treat for one {change} event: {needed}."
    if own := effect.interaction:
        scale = Scale.of(model, [own])
        verdict = "" if own.low * own.high > 0 else ", which could be chance"
        text += (
            f" The interaction, which is this effect less the sum of each alone, is "
            f"{scale.estimate(own)} ({scale.interval(own)}){verdict}."
        )
    return text
