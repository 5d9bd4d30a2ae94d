"""An effect in words and in a table's cells."""

from collections.abc import Iterable

from msgspec import Struct

from r2p_cli.model.phrases import arm_name, cause, comparison, outcome_name
from r2p_cli.model.records import Effect, Interval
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


def estimate_text(model: Report, effect: Effect, alpha: float, is_first: bool = False) -> str:
    scale, name = Scale.of(model, [effect]), "confidence interval, or CI," if is_first else "CI"
    unit = " percentage points" if scale.is_rate and scale.is_effect else ""
    return f"{scale.estimate(effect)}{unit} ({level(alpha)} {name} {scale.interval(effect)})"


def overall_sentences(
    model: Report, overall: Effect, alpha: float, among: str = "Overall"
) -> list[str]:
    """One for each treated arm."""
    outcome, treatment = outcome_name(model.outcome), model.treatment
    if not treatment:
        mean = "" if outcome.startswith("the ") else "the mean of "
        return [f"{among}, {mean}{outcome} is {estimate_text(model, overall, alpha, True)}."]
    sentences: list[str] = []
    for label, effect in overall.named(treatment.labels).items():
        treated = cause(treatment, label)
        claim = f"{treated} {effect.direction}"
        if effect.direction == "unclear":
            claim = f"it is unclear whether {treated} raises or lowers"
        sentences.append(
            f"{among}, {claim} {outcome}{comparison(treatment)}: effect "
            f"{estimate_text(model, effect, alpha, not sentences)}."
            + _in_context(model, effect, treated, arm_name(treatment, treatment.control))
        )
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


def needed_to_treat(effect: Interval) -> str:
    """Where the effect may be zero, the number may be infinite, and its interval has two parts."""
    if not effect.estimate:
        return "infinite"
    near, far = sorted((effect.low, effect.high), key=lambda end: -end * effect.estimate)
    if effect.low * effect.high > 0:
        return f"{_needed(effect.estimate)} ({_needed(near)} to {_needed(far)})"
    parts = f"{_needed(near)} or more; or {_needed(far)} or more the other way"
    return f"{_needed(effect.estimate)} ({parts})"


def _needed(difference: float) -> str:
    return (
        rough(1 / abs(difference), 2 if abs(difference) > 0.01 else 3)
        if abs(difference) > 1e-12
        else "infinite"
    )


def _in_context(model: Report, effect: Effect, treated: str, control: str) -> str:
    if effect.take_up and effect.offer:
        scale = Scale.of(model, [effect.offer])
        return (
            f" The offer moves take-up by {100 * effect.take_up.estimate:+.1f} points, and has "
            f"itself an effect of {scale.estimate(effect.offer)} ({scale.interval(effect.offer)})."
        )
    if not isinstance(effect.control_mean, float):  # an older model, or another kind
        return ""
    means = map(Scale.of(model, [effect]).mean, (effect.treated_mean, effect.control_mean))
    text = f" That is {next(means)} for {treated} against {next(means)} for {control}"
    text += f", a relative change of {relative_text(effect)}." if effect.relative else "."
    if model.outcome.is_rate:
        change = "more" if effect.estimate > 0 else "fewer"
        text += f" Number needed to treat for one {change} event: {needed_to_treat(effect)}."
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
