"""An effect's figures, as text and as a table's cells."""

from collections.abc import Iterable

from msgspec import Struct

from r2p_cli.model.records import Effect, Interval
from r2p_cli.report.content.figures import Precision, level, percent, rough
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
        is_rate = model.estimand.outcome.is_rate
        precision = Precision.of_intervals(_times(each, 100 if is_rate else 1) for each in effects)
        return cls(precision, is_rate, bool(model.treatment))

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

    def parts(self, effect: Effect) -> list[str]:
        """The cells of what an effect is made of: Control, Treated, Take-up and Offer."""
        take_up = percent(effect.take_up.estimate) if effect.take_up else ABSENT
        offer = self.estimate(effect.offer) if effect.offer else ABSENT
        return [self.mean(effect.control_mean), self.mean(effect.treated_mean), take_up, offer]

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
    scale, name = scale or Scale.of(model, [effect]), interval_name(alpha, is_first)
    unit = " percentage points" if scale.is_rate and scale.is_effect else ""
    return f"{scale.estimate(effect)}{unit} ({name} {scale.interval(effect)})"


def interval_name(alpha: float, is_first: bool) -> str:
    return f"{level(alpha)} {'confidence interval, or CI,' if is_first else 'CI'}"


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


def _times(interval: Interval, factor: float) -> Interval:
    return Interval(interval.estimate * factor, interval.low * factor, interval.high * factor)
