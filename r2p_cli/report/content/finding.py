"""The finding in its own words: the rules whose effects lie furthest apart, and those effects."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from r2p_cli.inference.decisions import value
from r2p_cli.model.records import Effect, FittedModel, TreeNode
from r2p_cli.model.rules import Condition, merge, rule_text
from r2p_cli.report.content.effects import Scale, estimate_text, relative_text
from r2p_cli.report.content.ratios import ratio_name, ratio_text
from r2p_cli.report.content.sentences import claim


class _Part(NamedTuple):
    """A subgroup, or several that only splits without evidence tell apart."""

    rule: str
    effects: list[Effect]  # by treated arm
    # Before the correction for the search, which can bring two weak subgroups out of order.
    observed: list[Effect]


def _column_p_value(model: FittedModel, node: TreeNode) -> float | None:
    """Of a split's column alone. An older model has it only for the first split."""
    if node.column_evidence:
        return node.column_evidence.p_value
    known = {each.column: each.p_value for each in model.modifiers or ()}
    return known.get(split_column(model, node)) if node is model.tree[0] else None


def split_column(model: FittedModel, node: TreeNode) -> str:
    condition = model.tree[node.children[0]].condition
    assert condition
    return condition.column


def lacks_evidence(model: FittedModel, node: TreeNode) -> bool:
    """Whether a test found that the effect varies, but not that it does along this column."""
    p_value = _column_p_value(model, node) if node.confirmed and model.used_all_rows else None
    return p_value is not None and p_value > model.settings.alpha


def finding(model: FittedModel) -> str:
    """Empty if not even the first split has evidence of its own."""
    if not _is_backed(model, model.tree[0]) or not (parts := list(_parts(model, 0, []))):
        return ""
    arm = max(range(len(parts[0].effects)), key=lambda at: _spread(parts, at))
    ranked = sorted(parts, key=lambda part: _size(model, part.observed[arm]))
    ends = ranked[:1] + ranked[1:][-1:]
    first, *other = sorted(ends, key=lambda part: _rank(model, part.effects[arm]), reverse=True)
    label, alpha = model.labels[arm + 1] if model.labels else "", model.settings.alpha
    scale = Scale.of(
        model, [e for each in model.subgroups for e in each.effect.by_arm(model.labels)]
    )
    claims = [claim(model, first.effects[arm], label, alpha, is_first=True, scale=scale)]
    claims += [_briefly(model, part.effects[arm], label, scale) for part in other]
    return " ".join(
        f"Where {part.rule}, {text}{_ratio(model, part.effects[arm])}."
        for part, text in zip([first, *other], claims, strict=True)
    )


def _ratio(model: FittedModel, effect: Effect) -> str:
    if model.settings.scale in ("odds", "hazard") and effect.ratio:
        return f", and the {ratio_name(model)} is {ratio_text(effect.ratio)}"
    if model.settings.scale != "relative" or not effect.relative:
        return ""
    of = " in the time after it" * model.estimand.outcome.is_time_lost
    return f", a relative change{of} of {relative_text(effect)}"


def _briefly(model: FittedModel, effect: Effect, label: str, scale: Scale) -> str:
    if model.estimand.outcome.is_censored and model.treatment:
        return claim(model, effect, label, model.settings.alpha, is_brief=True, scale=scale)
    figure = estimate_text(model, effect, model.settings.alpha, scale=scale)
    if not model.treatment:
        return f"it is {figure}"
    return (
        f"the {'direction is unclear:' if effect.direction == 'unclear' else 'effect is'} {figure}"
    )


def _is_backed(model: FittedModel, node: TreeNode) -> bool:
    return node.confirmed and not lacks_evidence(model, node)


def _parts(model: FittedModel, at: int, path: list[Condition]) -> Iterator[_Part]:
    node = model.tree[at]
    path = [*path, node.condition] if node.condition else path
    if node.subgroup:
        subgroup = model.subgroups[node.subgroup - 1]
        both = subgroup.effect, subgroup.observed or subgroup.effect
        yield _Part(subgroup.rule, *(each.by_arm(model.labels) for each in both))
    elif _is_backed(model, node):
        for child in node.children:
            yield from _parts(model, child, path)
    elif model.treatment and model.estimand.has_row_effects and model.settings.is_absolute:
        # Only such effects are averages over rows.
        leaves = list(_leaves(model, node))
        effects = [_pooled(model, leaves, arm) for arm in range(1, len(model.labels))]
        yield _Part(rule_text(merge(path)), effects, effects)


def _leaves(model: FittedModel, node: TreeNode) -> Iterator[int]:
    yield from [node.subgroup - 1] if node.subgroup else []
    for child in node.children:
        yield from _leaves(model, model.tree[child])


def _pooled(model: FittedModel, leaves: list[int], arm: int) -> Effect:
    """Its direction allows for the number of the model's effects."""
    whole = sum(model.shares[at] for at in leaves)
    shares = {at: model.shares[at] / whole for at in leaves}
    own = {at: model.subgroups[at].effect.by_arm(model.labels)[arm - 1] for at in leaves}
    estimate = sum(shares[at] * own[at].estimate for at in leaves)
    error = value.std_error(model, {at: [(arm, shares[at])] for at in leaves})
    freedom, alpha = max(each.degrees_of_freedom for each in own.values()), model.settings.alpha
    shown = value.interval(estimate, error, freedom, alpha / (len(model.labels) - 1))
    joint = value.interval(estimate, error, freedom, alpha / len(model.covariance))
    effect = Effect(estimate, shown.low, shown.high, error, freedom, "unclear")
    if joint.low * joint.high > 0:
        effect.direction = "raises" if estimate > 0 else "lowers"
    return effect


def _size(model: FittedModel, effect: Effect) -> float:
    """On the scale that was searched."""
    if model.settings.scale in ("odds", "hazard"):
        ratio = effect.ratio.estimate if effect.ratio else 1.0
        return math.inf if ratio is None else math.log(ratio) if ratio else -math.inf
    if model.settings.scale == "relative" and effect.relative and effect.relative.estimate > 0:
        return math.log(effect.relative.estimate)
    return effect.estimate


def _rank(model: FittedModel, effect: Effect) -> tuple[bool, float]:
    return effect.direction != "unclear", abs(_size(model, effect))


def _spread(parts: list[_Part], arm: int) -> float:
    """How clearly this arm's effects differ, in standard errors."""
    effects = [part.effects[arm] for part in parts]
    return max(
        (one.estimate - other.estimate) / (math.hypot(one.std_error, other.std_error) or 1)
        for one in effects
        for other in effects
    )
