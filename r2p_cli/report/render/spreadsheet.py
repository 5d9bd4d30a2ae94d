"""CSV with a row for each subgroup, at full precision."""

from typing import Any

from r2p_cli.inference.policy import Policy
from r2p_cli.model.evaluation import Evaluation, SubgroupCheck
from r2p_cli.model.records import FittedModel, Interval, Subgroup
from r2p_cli.report.render.safe import plain

Line = dict[str, Any]

_FORMULA_STARTS = ("=", "+", "-", "@", "\uff1d", "\uff0b", "\uff0d", "\uff20")


def model_csv(model: FittedModel, policy: Policy | None) -> str:
    records = [_subgroup(model, subgroup) for subgroup in model.subgroups]
    if policy:
        for record, decision in zip(records, policy.subgroups, strict=True):
            record |= {"min_effect": policy.min_effect, "lower_is_better": policy.lower_is_better}
            record |= {"status": decision.status, "treat": decision.treat} | _gains(policy)
    return _csv(records)


def evaluation_csv(result: Evaluation) -> str:
    truths = {each.id: each for each in result.truth.subgroups} if result.truth else {}
    if result.holds is None:  # true values only
        return _csv([{"subgroup": t.id, "n": t.n} | _true(t) for t in truths.values()])
    lines = [
        _evaluated(each) | (_true(truths.get(each.id)) if truths else {}) | {"holds": result.holds}
        for each in result.subgroups
    ]
    return _csv(lines)


def _subgroup(model: FittedModel, subgroup: Subgroup) -> Line:
    effect, individual = subgroup.effect, subgroup.individual
    record = _identity(subgroup) | _interval("effect", effect)
    record |= _picked("", effect, "std_error", "direction")
    record |= _picked("", model.heterogeneity, "confirmed")
    for name in ("treated", "control") if model.treatment else ("all",):
        record |= _picked(f"{name}_", subgroup.arms[name], "n", "mean")
    keys = ("half_width", "stated_coverage", "guaranteed_coverage")
    return record | _picked("individual_", individual, *keys)


def _gains(policy: Policy) -> Line:
    record: Line = {}
    for name, gain in (("none", policy.against_none), ("all", policy.against_all)):
        record |= _interval(f"gain_vs_{name}", gain.outcome if gain else None)
        record |= _interval(f"net_gain_vs_{name}", gain.net if gain else None)
    return record


def _evaluated(subgroup: SubgroupCheck) -> Line:
    effect, test = subgroup.effect, ("p_value", "changed")
    record = _identity(subgroup) | _interval("old_effect", effect.old)
    record |= _interval("new_effect", effect.new) | _picked("effect_", effect, *test)
    record |= _picked("share_", subgroup.share, "old", "new", *test)
    record |= _picked("coverage_", subgroup.coverage, "expected", "observed", *test)
    return record


def _true(truth: object) -> Line:
    return _picked("true_", truth, "mean", "variance", "coverage")


def _identity(subgroup: Subgroup | SubgroupCheck) -> Line:
    return {"subgroup": subgroup.id, "rule": subgroup.rule, "n": subgroup.n}


def _interval(name: str, interval: Interval | None) -> Line:
    return {name: interval and interval.estimate} | _picked(f"{name}_", interval, "low", "high")


def _picked(prefix: str, source: object, *keys: str) -> Line:
    return {prefix + key: source and getattr(source, key) for key in keys}


def _csv(records: list[Line]) -> str:
    lines = [",".join(records[0]), *(",".join(map(_cell, each.values())) for each in records)]
    return "\n".join(lines) + "\n"


def _cell(value: Any) -> str:
    if not isinstance(value, str):
        return "" if value is None else str(value).lower()
    # A spreadsheet set to split on semicolons ignores our quotes and starts a cell at each one.
    text = ";".join(map(_inert, plain(value).split(";")))
    return '"' + text.replace('"', '""') + '"'


def _inert(text: str) -> str:
    return f"'{text}" if text.lstrip(' "').startswith(_FORMULA_STARTS) else text
