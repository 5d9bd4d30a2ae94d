"""A shrunken estimate beside each plain one of --by, on the scale of the forest plot."""

import math

import numpy as np
from scipy.special import ndtri

from r2p_cli.arrays import Floats
from r2p_cli.inference.effects import LARGEST_LOG_RATIO
from r2p_cli.inference.shrinkage import shrink
from r2p_cli.model.records import Effect, FittedModel, Group, Shrunken

Normal = tuple[float, float]  # an estimate, and its standard error


def add_shrunken(model: FittedModel) -> None:
    """Each column and each treated arm on its own."""
    scale, overall = model.forest_scale, model.overall.by_arm(model.labels)
    level = model.settings.alpha / len(overall)  # as of the plain intervals
    for by in model.by or ():
        for arm, whole in enumerate(overall, 1):
            own = [(g.effect.by_arm(model.labels)[arm - 1], g) for g in by.groups if g.effect]
            normals = [
                _normal(effect, scale, level) or _with_half_events(effect, group, scale, arm)
                for effect, group in own
            ]
            known = [(each[0], x) for each, x in zip(own, normals, strict=True) if x]
            if len(known) > 1:
                estimates, errors = np.array([normal for _, normal in known]).T
                shared = _normal(whole, scale, level) if model.cluster or model.blocks else None
                shrunken = shrink(estimates, errors, level, shared[1] if shared else 0.0)
                for (effect, _), figures in zip(known, shrunken, strict=True):
                    effect.shrunken = _record(model, figures)
        for each in (group.effect for group in by.groups if group.effect):
            each.shrunken = each.by_arm(model.labels)[0].shrunken


def _normal(effect: Effect, scale: str, level: float) -> Normal | None:
    """The normal likelihood with an interval as wide, so that few degrees of freedom count."""
    estimate, low, high = effect.estimate, effect.low, effect.high
    if scale != "absolute":
        if not ((ratio := effect.ratio) and ratio.estimate and ratio.low and ratio.high):
            return None
        estimate, low, high = map(math.log, (ratio.estimate, ratio.low, ratio.high))
    return (estimate, (high - low) / (-2 * ndtri(level / 2))) if high > low else None


def _with_half_events(effect: Effect, group: Group, scale: str, arm: int) -> Normal | None:
    """For a ratio of 0 or infinity: leaving out the most extreme groups would bias the rest."""
    if scale == "absolute" or not (effect.ratio and group.events and group.rows):
        return None
    events, rows = np.array(group.events)[[0, arm]], np.array(group.rows)[[0, arm]]
    above, below = events + 0.5, (rows - events if scale == "odds" else rows) + 0.5
    variance = (1 / above).sum() + (1 / below).sum() * (scale == "odds")
    return float(np.diff(np.log(above / below))[0]), math.sqrt(variance)


def _record(model: FittedModel, figures: Floats) -> Shrunken:
    if model.forest_scale != "absolute":
        figures = np.exp(figures.clip(-LARGEST_LOG_RATIO, LARGEST_LOG_RATIO))
    elif model.outcome.is_rate and model.estimand.design.compares_means:
        figures = figures.clip(-1 if model.treatment else 0, 1)
    estimate, low, high = figures.tolist()
    return Shrunken(estimate, low, high, model.forest_scale)
