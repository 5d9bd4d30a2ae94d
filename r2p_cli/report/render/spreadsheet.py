"""CSV with a row for each subgroup, at full precision."""

from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import Any

from msgspec import UNSET

from r2p_cli.inference.decisions.best_arm import clear_best_arms
from r2p_cli.inference.decisions.policy import Policy
from r2p_cli.inference.decisions.terms import Terms
from r2p_cli.inference.decisions.value import Value
from r2p_cli.model.evaluation import Evaluation, SubgroupCheck
from r2p_cli.model.records import (
    Effect,
    FittedModel,
    Group,
    Interval,
    RatioInterval,
    Subgroup,
    arm_keys,
)
from r2p_cli.report.content.wording import Report
from r2p_cli.report.render.forest_cells import forest_cells
from r2p_cli.report.render.safe import plain
from r2p_cli.tables.output.formulas import inert

Line = dict[str, Any]


def model_csv(model: FittedModel, policy: Policy | None, terms: Terms) -> str:
    lines = zip(model_lines(model, policy, terms), forest_cells(model), strict=True)
    return _csv([line | cells for line, cells in lines])


def model_lines(
    model: FittedModel, policy: Policy | None = None, terms: Terms | None = None
) -> list[Line]:
    """A line for each subgroup and treated arm, then each group of --by. New columns go last."""
    lines, several = [], len(model.labels) > 2
    best = clear_best_arms(model, terms) if several else []
    clear = [each.column for each in model.modifiers or () if each.p_value <= model.settings.alpha]
    for at, subgroup in enumerate(model.subgroups):
        for arm, effect in enumerate(subgroup.effect.by_arm(model.labels), 1):
            line = _subgroup(model, subgroup, arm, effect)
            if policy:
                line |= _picked("", policy, "min_effect", "lower_is_better")
                line |= _picked("", policy.subgroups[at], "status", "treat") | _gains(policy)
            line |= _in_context(model, arm, effect) | {"modifiers": ", ".join(clear) or None}
            lines.append(line | ({"best_arm": best[at]} if several else {}))
    for by in model.by or ():
        for group in by.groups:
            own = group.effect.by_arm(model.labels) if group.effect else [None]
            named = {"rule": group.rule, "n": group.n, "by": by.column, "by_p_value": by.p_value}
            lines += [
                named | _effect(each) | _in_context(model, arm, each)
                for arm, each in enumerate(own, 1)
            ]
    names = dict.fromkeys(name for line in lines for name in line)
    lines = [
        names | line | _interval("observed", effect)
        for line, effect in zip_longest(lines, _observed(model))
    ]
    main = [each.effect for each in model.subgroups]
    for line in lines:
        line |= _also(model, main, line["subgroup"], line.get("arm"))
    lines = [line | _plan(policy, line) for line in lines] if policy else lines
    if model.overall.events is UNSET:
        return lines
    return [line | own for line, own in zip(lines, _event_cells(model), strict=True)]


def _event_cells(model: FittedModel) -> Iterator[Line]:
    """In the order of the lines."""
    name = "hazard_ratio" if model.estimand.outcome.is_censored else "odds_ratio"
    parts: list[tuple[Effect | Group, Effect | None, Any]] = [
        (each.effect, each.effect, model.heterogeneity.ratio_p_value) for each in model.subgroups
    ]
    parts += [(g, g.effect, by.ratio_p_value) for by in model.by or () for g in by.groups]
    for counts, effect, p_value in parts:
        for arm, own in enumerate(effect.by_arm(model.labels) if effect else [None], 1):
            line = _interval(name, own.ratio if own else None)
            for key, by_arm in (("rows", counts.rows), ("events", counts.events)):
                line[f"treated_{key}"] = by_arm[arm] if by_arm else None
                line[f"control_{key}"] = by_arm[0] if by_arm else None
            yield line | {"ratio_p_value": None if p_value is UNSET else p_value}


def _also(
    report: Report, main: Sequence[Effect | None], subgroup: int | None, arm: str | None
) -> Line:
    """The columns are numbered, since a header is no place for a user's text."""
    record: Line = {}
    labels = report.estimand.design.labels
    for number, also in enumerate(report.also or (), 1):
        own, overall = (
            each and each.named(labels).get(arm or "")
            for each in (also.subgroups[subgroup - 1] if subgroup else None, also.overall)
        )
        is_flagged = any(each[:2] == (subgroup, arm) for each in also.moves_with(main, labels))
        cells = {"outcome": also.outcome} | _effect(own) | {"flagged": is_flagged}
        cells |= _interval("overall", overall) | {"missing": also.missing} | _offer(report, own)
        record |= {f"also_{number}_{name}": cell for name, cell in cells.items()}
    return record


def _plan(policy: Policy, line: Line) -> Line:
    own = policy.subgroups[line["subgroup"] - 1] if line["subgroup"] else None
    record: Line = {"plan": own and own.plan, "plan_part": own and own.part}
    record |= {"cost": policy.costs.get(line["arm"]), "budget": policy.budget}
    record |= {"plan_follows": policy.follows}
    record |= _worth("", policy.by_rules) | _worth("by_effect_", policy.by_effect)
    return record | _picked("by_effect_", policy.by_effect, "threshold")


def _worth(prefix: str, worth: Value | None) -> Line:
    record = _picked(prefix, worth, "treated_share", "best_single_arm")
    return record | _interval(f"{prefix}net_gain", worth.net_gain if worth else None)


def _observed(model: FittedModel) -> list[Effect]:
    """In the order of the subgroups' lines. An older model has none."""
    known = [each.observed for each in model.subgroups if each.observed]
    return [effect for each in known for effect in each.by_arm(model.labels)]


def evaluation_csv(result: Evaluation) -> str:
    truths = {each.id: each for each in result.truth.subgroups} if result.truth else {}
    if result.holds is None:  # true values only
        return _csv([{"subgroup": t.id, "n": t.n} | _true(t) for t in truths.values()])
    labels, lines = result.estimand.design.labels, []
    main = [each.effect.new for each in result.subgroups]
    for each in result.subgroups:
        rest = (_true(truths.get(each.id)) if truths else {}) | {"holds": result.holds}
        for arm, old in each.effect.old.named(labels).items():
            new = each.effect.new.named(labels)[arm] if each.effect.new else None
            named = {"arm": arm} if len(labels) > 2 else {}
            also = _also(result, main, each.id, arm)
            lines.append(_evaluated(each, old, new) | rest | named | also)
    return _csv(lines)


def _subgroup(model: FittedModel, subgroup: Subgroup, arm: int, effect: Effect) -> Line:
    record = _identity(subgroup) | _effect(effect) | _picked("", model.heterogeneity, "confirmed")
    record["confirmed"] &= subgroup.id not in model.untested
    keys = arm_keys(model.labels)
    for name, key in (
        (("treated", keys[arm]), ("control", keys[0])) if model.treatment else (("all", "all"),)
    ):
        record |= _picked(f"{name}_", subgroup.arms[key], "n", "mean")
    fields = ("half_width", "stated_coverage", "guaranteed_coverage")
    return record | _picked("individual_", subgroup.individual, *fields)


def _effect(effect: Effect | None) -> Line:
    return _interval("effect", effect) | _picked("", effect, "std_error", "direction")


def _in_context(model: FittedModel, arm: int, effect: Effect | None) -> Line:
    if not model.treatment:
        return {}
    line = {"arm": model.labels[arm] if effect else None} | _picked(
        "adjusted_", effect, "treated_mean", "control_mean"
    )
    line |= _interval("relative", (effect.relative or None) if effect else None)
    line |= _offer(model, effect)
    if any(each.interaction for each in model.overall.by_arm(model.labels)):
        line |= _interval("interaction", (effect.interaction or None) if effect else None)
    size = abs(effect.estimate) if effect and model.estimand.has_needed_to_treat else 0
    return {name: None if value is UNSET else value for name, value in line.items()} | {
        "number_needed_to_treat": 1 / size if size else None
    }


def _offer(report: Report, effect: Effect | None) -> Line:
    record: Line = {}
    for name in ("offer", "take_up") if report.estimand.design.has_offer else ():
        record |= _interval(name, getattr(effect, name, None) or None)
    return record


def _gains(policy: Policy) -> Line:
    record: Line = {}
    for name, gain in (("none", policy.against_none), ("all", policy.against_all)):
        record |= _interval(f"gain_vs_{name}", gain.outcome if gain else None)
        record |= _interval(f"net_gain_vs_{name}", gain.net if gain else None)
    return record


def _evaluated(subgroup: SubgroupCheck, old: Effect, new: Effect | None) -> Line:
    effect, test = subgroup.effect, ("p_value", "changed")
    record = _identity(subgroup) | _interval("old_effect", old)
    record |= _interval("new_effect", new) | _picked("effect_", effect, *test)
    record |= _picked("share_", subgroup.share, "old", "new", *test)
    record |= _picked("coverage_", subgroup.coverage, "expected", "observed", *test)
    return record


def _true(truth: object) -> Line:
    return _picked("true_", truth, "mean", "variance", "coverage")


def _identity(subgroup: Subgroup | SubgroupCheck) -> Line:
    return {"subgroup": subgroup.id, "rule": subgroup.rule, "n": subgroup.n}


def _interval(name: str, interval: Interval | RatioInterval | None) -> Line:
    return {name: interval and interval.estimate} | _picked(f"{name}_", interval, "low", "high")


def _picked(prefix: str, source: object, *keys: str) -> Line:
    return {prefix + key: source and getattr(source, key) for key in keys}


def _csv(records: list[Line]) -> str:
    lines = [",".join(records[0]), *(",".join(map(_cell, each.values())) for each in records)]
    return "\n".join(lines) + "\n"


def _cell(value: Any) -> str:
    if not isinstance(value, str):
        return "" if value is None else str(value).lower()
    return '"' + inert(plain(value)).replace('"', '""') + '"'
