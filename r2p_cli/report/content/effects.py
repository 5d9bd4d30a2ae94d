"""An effect in words and in a table's cells."""

from collections.abc import Iterable

from msgspec import UNSET, Struct

from r2p_cli.model.phrases import arm_name, cause, comparison, event_name, outcome_name
from r2p_cli.model.records import Effect, FittedModel, Interval
from r2p_cli.model.rules import number_text
from r2p_cli.report.content.figures import Precision, level, rough
from r2p_cli.report.content.page import Span
from r2p_cli.report.content.wording import Report

ABSENT = "-"


class Scale(Struct):
    """How effects that are read together are written: rates in percent, their gaps in points."""

    precision: Precision
    is_rate: bool
    is_effect: bool

    @classmethod
    def of(cls, model: Report, effects: Iterable[Interval]) -> "Scale":
        factor = 100 if model.outcome.is_rate else 1
        precision = Precision.of_intervals(_times(each, factor) for each in effects)
        return cls(precision, model.outcome.is_rate, bool(model.treatment))

    def estimate(self, effect: Interval) -> str:
        if not self.is_effect:
            return self.mean(effect.estimate)
        return self.precision.number(self.scaled(effect).estimate, signed=True)

    def interval(self, effect: Interval) -> str:
        return self.precision.interval(self.scaled(effect))

    def mean(self, value: object) -> str:
        if not isinstance(value, float):
            return ABSENT
        if self.is_rate:  # a risk from censored times, or in an older model, can stray outside
            return f"{self.precision.number(100 * min(max(value, 0), 1))}%"
        return self.precision.number(value)

    def scaled(self, effect: Interval) -> Interval:
        return _times(effect, 100 if self.is_rate else 1)

    def span(self, effect: Effect) -> Span:
        own = self.scaled(effect)
        return Span(own.low, own.estimate, own.high, effect.direction != "unclear")

    @property
    def header(self) -> str:
        return "Mean" if not self.is_effect else "Points" if self.is_rate else "Effect"


def estimate_text(
    model: Report,
    effect: Interval,
    alpha: float,
    is_first: bool = False,
    scale: Scale | None = None,
) -> str:
    """With a `scale`, to the digits of a table that has the same figure."""
    scale, name = scale or Scale.of(model, [effect]), _interval_name(alpha, is_first)
    unit = " percentage points" if scale.is_rate and scale.is_effect else ""
    return f"{scale.estimate(effect)}{unit} ({name} {scale.interval(effect)})"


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
    outcome, treatment = outcome_name(model.outcome), model.treatment
    figure = effect_text(model, effect, alpha, is_first, scale)
    if not treatment:
        return f"{'' if outcome.startswith('the ') else 'the mean of '}{outcome} is {figure}"
    treated, against = ("it", "") if is_brief else (cause(treatment, label), comparison(treatment))
    verbs, what = {"raises": "raises", "lowers": "lowers"}, "effect"
    if (survival := model.outcome.survival) and survival.measure == "rmst":
        outcome, end = (
            event_name(survival),
            f"{model.outcome.column} {number_text(survival.horizon)}",
        )
        what = f"up to {end}, the mean time free of it is"
        later, sooner = ("lowers", "raises") if model.outcome.is_time_lost else ("raises", "lowers")
        verbs = {later: "delays", sooner: "hastens"}
    if effect.direction == "unclear":
        either = " or ".join(verbs.values())
        return f"it is unclear whether {treated} {either} {outcome}{against}: {what} {figure}"
    verdict = _benefit_or_harm(model, effect) if survival else ""
    return f"{treated} {verbs[str(effect.direction)]} {outcome}{against}{verdict}: {what} {figure}"


def effect_text(
    model: Report, effect: Effect, alpha: float, is_first: bool = False, scale: Scale | None = None
) -> str:
    """As `estimate_text`. But a survival time gets words for its sign, which --competing turns."""
    survival = model.outcome.survival
    if not (survival and survival.measure == "rmst" and model.treatment):
        return estimate_text(model, effect, alpha, is_first, scale)
    precision = (scale or Scale.of(model, [effect])).precision
    sign = -1 if model.outcome.is_time_lost else 1
    gain, ends = sign * effect.estimate, sorted((sign * effect.low, sign * effect.high))

    def worded(value: float) -> str:
        return f"{precision.number(abs(value))} {'shorter' if value < 0 else 'longer'}"

    is_one_way = ends[0] * ends[1] > 0
    shown = map(precision.number, sorted(map(abs, ends))) if is_one_way else map(worded, ends)
    return f"{worded(gain)} ({_interval_name(alpha, is_first)} {' to '.join(shown)})"


def _interval_name(alpha: float, is_first: bool) -> str:
    return f"{level(alpha)} {'confidence interval, or CI,' if is_first else 'CI'}"


def _benefit_or_harm(model: Report, effect: Effect) -> str:
    is_told = model.lower_is_better is not UNSET
    is_told &= isinstance(model, FittedModel) or bool(model.direction_was_given)
    is_lower = model.lower_is_better if is_told else model.outcome.is_harm
    verdict = "a benefit" if (effect.direction == "lowers") == is_lower else "a harm"
    return f", {verdict}" + " if that event is bad" * (not is_told)


def overall_sentences(
    model: Report, overall: Effect, alpha: float, among: str = "Overall", is_first: bool = True
) -> list[str]:
    """One for each treated arm."""
    treatment, sentences = model.treatment, list[str]()
    for label, effect in overall.named(treatment.labels if treatment else ()).items():
        text = f"{among}, {claim(model, effect, label, alpha, is_first and not sentences)}."
        if treatment:
            text += _in_context(
                model, effect, cause(treatment, label), arm_name(treatment, treatment.control)
            )
        sentences.append(text)
    return sentences


def means_text(model: Report, effect: Effect) -> str:
    scale = Scale.of(model, [effect])
    return f"{scale.mean(effect.treated_mean)} against {scale.mean(effect.control_mean)}"


def relative_text(effect: Effect) -> str:
    """The change in percent, with its interval."""
    if not (ratio := effect.relative):
        return ABSENT
    ends = [100 * (each - 1) for each in (ratio.estimate, ratio.low, ratio.high)]
    decimals = int(ends[2] - ends[1] < 10)
    estimate, low, high = (f"{end:+z,.{decimals}f}" if end < 1e5 else ">99,999" for end in ends)
    return f"{estimate}% ({low.lstrip('+')} to {high.lstrip('+')})"


def needed_to_treat(effect: Effect) -> str:
    """None is given where the effect may be zero, since the number may then be infinite."""
    if effect.direction == "unclear" or effect.low * effect.high <= 0:
        return ABSENT
    sizes = (abs(effect.estimate), *sorted((abs(effect.low), abs(effect.high)), reverse=True))
    number, least, most = (rough(1 / max(size, 1e-12), 2 if size > 0.01 else 3) for size in sizes)
    return f"{number} ({least} to {most})"


def _in_context(model: Report, effect: Effect, treated: str, control: str) -> str:
    if effect.take_up and effect.offer:
        scale = Scale.of(model, [effect.offer])
        return (
            f" The offer moves take-up by {100 * effect.take_up.estimate:+.1f} points, and has "
            f"itself an effect of {scale.estimate(effect.offer)} ({scale.interval(effect.offer)})."
        )
    if not isinstance(effect.control_mean, float):  # an older model, or another kind
        return ""
    own_means, has_ratio = [effect.treated_mean or 0.0, effect.control_mean], bool(effect.relative)
    if (survival := model.outcome.survival) and model.outcome.is_time_lost:
        own_means, has_ratio = [survival.horizon - each for each in own_means], False
    means = map(Scale.of(model, [effect]).mean, own_means)
    text = f" That is {next(means)} for {treated} against {next(means)} for {control}"
    text += f", a relative change of {relative_text(effect)}." if has_ratio else "."
    if model.outcome.is_rate and (needed := needed_to_treat(effect)) != ABSENT:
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


def _times(interval: Interval, factor: float) -> Interval:
    return Interval(interval.estimate * factor, interval.low * factor, interval.high * factor)
