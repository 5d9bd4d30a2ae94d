"""From the arms' means to the effects that a model records."""

import numpy as np
from msgspec import UNSET
from msgspec.structs import replace

from r2p_cli.inference.contrasts import Contrast, against_control
from r2p_cli.inference.estimate import Estimate
from r2p_cli.inference.heterogeneity import holm
from r2p_cli.inference.means import ArmMeans
from r2p_cli.model.records import Direction, Effect, Interval

LARGEST_LOG_RATIO = 300


def describe_effects(
    means: ArmMeans, labels: tuple[str, ...], alpha: float, has_ratio: bool
) -> list[Effect]:
    """One for each group. With several arms it is that of the first, and has all in `effects`.

    A direction is claimed only if it survives correction for the number of effects, and the
    intervals of a group's arms hold together.
    """
    contrasts, groups = against_control(means.value.shape[1]), range(len(means.groups))
    estimates = [[means.effect(group, contrast) for contrast in contrasts] for group in groups]
    p_values = iter(holm([each.p_value() for line in estimates for each in line]))
    effects, level = [], alpha / len(contrasts)
    for group, line in enumerate(estimates):
        own = []
        for arm, (contrast, estimate) in enumerate(zip(contrasts, line, strict=True), 1):
            direction = _direction(estimate, next(p_values) <= alpha) if labels else None
            effect = Effect(
                estimate.value,
                *estimate.interval(level),
                estimate.std_error,
                estimate.df,
                direction,
            )
            if labels:
                control, treated = means.value[group, [0, arm]].tolist()
                ratio = _ratio(means, group, contrast, level) if has_ratio else None
                effect = replace(effect, control_mean=control, treated_mean=treated, relative=ratio)
            own.append(effect)
        by_arm = dict(zip(labels[1:], own, strict=True)) if len(own) > 1 else UNSET
        effects.append(replace(own[0], effects=by_arm))
    return effects


def _direction(estimate: Estimate, is_clear: bool) -> Direction:
    return "unclear" if not is_clear else "raises" if estimate.value > 0 else "lowers"


def _ratio(means: ArmMeans, group: int, difference: Contrast, alpha: float) -> Interval | None:
    contrast = Contrast(difference.weights, relative=True)
    if not contrast.is_defined(means.value[group]):
        return None
    log_ratio = means.effect(group, contrast)
    logs = np.array([log_ratio.value, *log_ratio.interval(alpha)])
    return Interval(*np.exp(logs).tolist()) if np.abs(logs).max() < LARGEST_LOG_RATIO else None
