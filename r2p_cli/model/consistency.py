"""What the types cannot say: that the parts of a model agree with each other."""

import re
from collections.abc import Iterator
from datetime import datetime
from typing import Any

from msgspec import UNSET
from msgspec.structs import replace

from r2p_cli.model.records import FittedModel, arm_keys
from r2p_cli.model.rules import Condition, merge

MAX_TREE_DEPTH = 100

_MOMENTS = {"date": r"\d{4}-\d\d-\d\d", "datetime": r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d{1,6})?"}
_VALUE_TYPES = {"number": (int, float), "text": (str,), "boolean": (bool,)}


def estimator_file_name(sha256: str) -> str:
    return f"r2p-{sha256[:16]}.estimator"


def consistency_faults(model: FittedModel) -> Iterator[str]:
    """Contradictions in a model whose types are right.

    Take only the first: each check relies on those before it.
    """
    yield from _summary_faults(model)
    yield from _subgroup_faults(model)
    yield from _condition_faults(model)
    yield from _tree_faults(model)
    yield from _range_faults(model)


def _summary_faults(model: FittedModel) -> Iterator[str]:
    test, estimator = model.heterogeneity, model.estimator
    count, covariance = len(model.subgroups), model.covariance
    if test.confirmed and (count == 1 or test.p_value is None):
        yield ".heterogeneity is confirmed without a test"
    effects = count * max(len(model.labels) - 1, 1)
    if len(covariance) != effects or any(len(row) != effects for row in covariance):
        yield ".covariance needs a row and a column for each subgroup"
    if any(row[index] < 0 for index, row in enumerate(covariance)):
        yield ".covariance has a negative variance"
    sha256, file = estimator.sha256, estimator.file
    if file is not None and (sha256 is None or file != estimator_file_name(sha256)):
        yield ".estimator.file is not named by its hash"
    if (model.treatment is None) != (model.assignment is None):
        yield ".treatment and .assignment must both be given or both be null"
    if cutoffs := model.cutoffs:
        if len(model.labels) != 2 or len(cutoffs.effects) != len(cutoffs.shares):
            yield ".cutoffs needs two arms, and a share for each effect"
        if any(each != sorted(each) for each in (cutoffs.effects, cutoffs.shares)):
            yield ".cutoffs must be in rising order"
    if model.group_bounds and tuple(each.arm for each in model.group_bounds) != model.labels[1:]:
        yield ".group_bounds must hold each treated arm in turn"
    if model.attrition and tuple(each.arm for each in model.attrition) != model.labels:
        yield ".attrition must hold each arm in turn"
    if model.stability and any(s.id > count for s in model.stability.subgroups):
        yield ".stability names a subgroup that does not exist"


def _subgroup_faults(model: FittedModel) -> Iterator[str]:
    arms = set(arm_keys(model.labels))
    effects = {".overall": model.overall}
    for index, subgroup in enumerate(model.subgroups):
        effects[f".subgroups[{index}].effect"] = subgroup.effect
        if subgroup.id != index + 1:
            yield f".subgroups[{index}].id must be {index + 1}"
        if set(subgroup.arms) != arms:
            yield f".subgroups[{index}].arms must hold {' and '.join(sorted(arms))}"
        quantiles = [(a.quantile, a.miss_rate, a.calibration_size) for a in subgroup.arms.values()]
        if subgroup.individual and any(None in each for each in quantiles):
            yield f".subgroups[{index}].arms lacks the quantiles behind its individual intervals"
    for index, also in enumerate(model.also or ()):
        if len(also.subgroups) != len(model.subgroups):
            yield f".also[{index}].subgroups must hold an effect for each subgroup"
        places = {f"subgroups[{at}]": each for at, each in enumerate(also.subgroups)}
        places["overall"] = also.overall
        effects |= {f".also[{index}].{place}": each for place, each in places.items() if each}
    several = list(model.labels[1:]) if len(model.labels) > 2 else []
    for place, effect in effects.items():
        if sorted(effect.effects or ()) != sorted(several):
            yield f"{place}.effects must hold each of several treated arms"
        if not effect.low <= effect.estimate <= effect.high:
            yield f"{place} lies outside its own interval"
        if model.treatment and effect.direction is None:
            yield f"{place} has no direction"


def _condition_faults(model: FittedModel) -> Iterator[str]:
    kinds = {column.name: column.kind for column in model.columns}
    if len(kinds) != len(model.columns):
        yield ".columns names a column twice"
    conditions = [node.condition for node in model.tree if node.condition]
    conditions += [each for subgroup in model.subgroups for each in subgroup.conditions]
    for condition in conditions:
        name, kind = condition.column, condition.kind
        if kinds.get(name) != kind:
            yield f"a condition needs the {kind} column {name!r}, which .columns lacks"
        if not _holds_its_kind(condition):
            yield f"a condition on {name!r} has a value that does not suit a {kind} column"


def _range_faults(model: FittedModel) -> Iterator[str]:
    for index, node in enumerate(model.tree):
        if not (ends := node.cut_range):
            continue
        upper = model.tree[node.children[1]].condition if node.children else None
        bounds = [ends.low, ends.high]
        if not upper or None in bounds or (upper.kind != "text" and upper.bounds[0] is None):
            yield f".tree[{index}].cut_range needs two ends, and a split at a threshold"
            continue
        own = (
            replace(upper, values=bounds)
            if upper.kind == "text"
            else replace(upper, low=ends.low, high=ends.high)
        )
        if not _holds_its_kind(own):
            yield f".tree[{index}].cut_range does not suit a {upper.kind} column"


def _holds_its_kind(condition: Condition) -> bool:
    kind = condition.kind
    if condition.values is not UNSET:
        return all(type(value) in _VALUE_TYPES.get(kind, ()) for value in condition.values)
    bounds = [bound for bound in condition.bounds if bound is not None]
    if kind == "number":
        return not any(isinstance(bound, str) for bound in bounds)
    return all(_is_moment(bound, kind) for bound in bounds)


def _is_moment(value: Any, kind: str) -> bool:
    if not isinstance(value, str) or not re.fullmatch(_MOMENTS[kind], value, re.ASCII):
        return False
    try:
        datetime.fromisoformat(value)
    except ValueError:
        return False
    return True


def _tree_faults(model: FittedModel) -> Iterator[str]:
    tree, subgroups = model.tree, model.subgroups
    children = [child for node in tree for child in node.children]
    if sorted(children) != list(range(1, len(tree))):
        yield ".tree must give every node but the first exactly one parent"
    leaves = [node.subgroup for node in tree if not node.children]
    if leaves != [subgroup.id for subgroup in subgroups]:
        yield ".tree must have one leaf for each subgroup, in order"
    paths: dict[int, list[Condition]] = {0: []}
    for index, node in enumerate(tree):
        if (node.condition is None) != (index == 0):
            yield ".tree must have a condition on every node but the first"
        if len(node.children) == 1 or any(child <= index for child in node.children):
            yield f".tree[{index}] must have two later nodes as children, or none"
        if node.children and node.subgroup is not None:
            yield f".tree[{index}] is both a split and a subgroup"
        path = [*paths[index], node.condition] if node.condition else []
        if len(path) > MAX_TREE_DEPTH:
            yield f".tree is more than {MAX_TREE_DEPTH} levels deep"
        paths.update(dict.fromkeys(node.children, path))
        if node.subgroup is not None:
            stated = subgroups[node.subgroup - 1].conditions
            if _meaning(stated) != _meaning(path):
                yield f"the conditions of subgroup {node.subgroup} are not those of its branch"


def _meaning(conditions: list[Condition]) -> set[tuple[Any, ...]]:
    """Conditions in a form that ignores their order and that of their values."""
    return {
        (each.column, each.missing, each.bounds, each.negate is False, frozenset(each.values or ()))
        for each in merge(conditions)
    }
