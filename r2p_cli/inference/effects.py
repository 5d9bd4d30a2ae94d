"""From the arms' means to the effects that a model records."""

import dataclasses

import numpy as np
from msgspec import UNSET
from msgspec.structs import replace

from r2p_cli.inference.contrasts import Contrast, against_control
from r2p_cli.inference.group_tests import holm
from r2p_cli.inference.means import ArmMeans
from r2p_cli.model.records import Direction, Effect, Interval

LARGEST_LOG_RATIO = 300  # its exponential is still within what a model file may hold


def describe_effects(
    means: ArmMeans, labels: tuple[str, ...], alpha: float, has_ratio: bool, is_rate: bool = False
) -> list[Effect]:
    """One for each group. With several arms it is that of the first, and has all in `effects`.

    A direction is claimed only if it survives correction for the number of effects, and the
    intervals of a group's arms hold together.
    """
    if is_rate:  # adjusting or shrinking a rate near 0 or 1 can carry it past them
        means = dataclasses.replace(means, value=means.value.clip(0, 1))
    limit = 1.0 if is_rate else np.inf
    least = 0.0 if is_rate and not labels else -limit
    contrasts, groups = against_control(means.value.shape[1]), range(len(means.groups))
    estimates = [[means.effect(group, contrast) for contrast in contrasts] for group in groups]
    p_values = iter(holm([each.p_value() for line in estimates for each in line]))
    effects, level = [], alpha / len(contrasts)
    for group, line in enumerate(estimates):
        own = []
        for arm, (contrast, estimate) in enumerate(zip(contrasts, line, strict=True), 1):
            low, high = np.clip(estimate.interval(level), least, limit).tolist()
            direction = _direction(low, high, next(p_values) <= alpha) if labels else None
            effect = Effect(estimate.value, low, high, estimate.std_error, estimate.df, direction)
            if labels:
                control, treated = means.value[group, [0, arm]].tolist()
                ratio = _ratio(means, group, contrast, level) if has_ratio else None
                effect = replace(effect, control_mean=control, treated_mean=treated, relative=ratio)
            own.append(effect)
        by_arm = dict(zip(labels[1:], own, strict=True)) if len(own) > 1 else UNSET
        effects.append(replace(own[0], effects=by_arm))
    return effects


def _direction(low: float, high: float, is_clear: bool) -> Direction:
    """With several arms, Holm's test can reject where the joint interval still holds 0."""
    if not is_clear or low <= 0 <= high:
        return "unclear"
    return "raises" if low > 0 else "lowers"


def _ratio(means: ArmMeans, group: int, difference: Contrast, alpha: float) -> Interval | None:
    contrast = Contrast(difference.weights, relative=True)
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
