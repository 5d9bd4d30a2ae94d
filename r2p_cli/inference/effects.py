"""From the arms' means to the effects that a model records."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from msgspec import UNSET
from msgspec.structs import replace

from r2p_cli.arrays import Floats
from r2p_cli.inference.contrasts import LOG, Contrast
from r2p_cli.inference.group_tests import holm
from r2p_cli.inference.means import ArmMeans
from r2p_cli.inference.ratios.estimates import add_ratio
from r2p_cli.inference.sums import Sums
from r2p_cli.model.records import Direction, Effect, Interval

LARGEST_LOG_RATIO = 300  # its exponential is still within what a model file may hold


@dataclass(frozen=True)
class Measure:
    """How sums become effects in one study."""

    labels: tuple[str, ...]
    contrasts: list[Contrast]  # one for each treated arm
    alpha: float
    has_ratio: bool
    is_rate: bool
    outlier: Floats | float = 0.0
    # For an effect that is no gap between the arms' means.
    complete: Callable[[Effect, ArmMeans, int, float], None] | None = None
    combines: Mapping[str, list[str]] = field(default_factory=dict)  # as in `Treatment`

    def means(self, sums: list[Sums]) -> ArmMeans:
        return ArmMeans.of(sums, self.outlier, self.contrasts[0].lever)

    def is_defined(self, sums: Sums) -> bool:
        return all(map(self.means([sums]).is_defined, self.contrasts))

    def effect(self, sums: Sums) -> Effect:
        return self.effects(self.means([sums]))[0]

    def effects(self, means: ArmMeans) -> list[Effect]:
        """One for each group. With several arms it is that of the first, and has all in `effects`.

        A direction is claimed only if it survives correction for the number of effects, and the
        intervals of a group's arms hold together.
        """
        if self.is_rate and not self.complete:  # adjusting can carry a rate past 0 or 1
            means = dataclasses.replace(means, value=means.value.clip(0, 1))
        groups, effects = range(len(means.groups)), []
        p_values = iter(
            holm([means.effect(g, c).p_value() for g in groups for c in self.contrasts])
        )
        for group in groups:
            own = [self._one(means, group, at, next(p_values)) for at in range(len(self.contrasts))]
            by_arm = dict(zip(self.labels[1:], own, strict=True)) if len(own) > 1 else UNSET
            effects.append(replace(own[0], effects=by_arm))
        return effects

    def _one(self, means: ArmMeans, group: int, at: int, p_value: float) -> Effect:
        contrast, level = self.contrasts[at], self.alpha / len(self.contrasts)
        estimate, limit = (
            means.effect(group, contrast),
            1.0 if self.is_rate and not self.complete else np.inf,
        )
        least = 0.0 if self.is_rate and not self.labels else -limit
        low, high = np.clip(estimate.interval(level), least, limit).tolist()
        effect = Effect(
            estimate=estimate.value,
            low=low,
            high=high,
            std_error=estimate.std_error,
            degrees_of_freedom=estimate.df,
            direction=None,
        )
        if self.complete:
            self.complete(effect, means, group, level)
        if self.labels:
            effect.direction = _direction(effect.low, effect.high, p_value <= self.alpha)
        if self.labels and not self.complete:
            effect.control_mean, effect.treated_mean = means.value[group, [0, at + 1]].tolist()
            effect.relative = _ratio(means, group, contrast, level) if self.has_ratio else None
            if (events := means.groups[group].sums.events) is not None:
                add_ratio(effect, events, at + 1, level)
            if singles := self.combines.get(self.labels[at + 1]):
                alone = sum(self.contrasts[self.labels.index(s) - 1].weights for s in singles)
                interaction = means.effect(group, Contrast(contrast.weights - alone))
                effect.interaction = interaction.record(self.alpha / len(self.combines))
        return effect


def _direction(low: float, high: float, is_clear: bool) -> Direction:
    """With several arms, Holm's test can reject where the joint interval still holds 0."""
    if not is_clear or low <= 0 <= high:
        return "unclear"
    return "raises" if low > 0 else "lowers"


def _ratio(means: ArmMeans, group: int, difference: Contrast, alpha: float) -> Interval | None:
    contrast = Contrast(difference.weights, LOG)
    if not contrast.is_defined(means.value[group]):
        return None
    log_ratio = means.effect(group, contrast)
    gap = means.effect(group, difference)
    ends, gap_ends = np.array(log_ratio.interval(alpha)), np.array(gap.interval(alpha))
    # A ratio is 1 just when the difference is 0, so their intervals must agree on that. An end that
    # does not is taken from the difference's, in proportion (Miettinen's test-based limit).
    if gap.value:
        ends = np.where(ends * gap_ends < 0, gap_ends * log_ratio.value / gap.value, ends)
    logs = np.array([log_ratio.value, *ends])
    return Interval(*np.exp(logs).tolist()) if np.abs(logs).max() < LARGEST_LOG_RATIO else None
