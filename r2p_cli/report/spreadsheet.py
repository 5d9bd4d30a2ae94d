"""CSV with a row for each subgroup, at full precision."""

from dataclasses import asdict
from typing import Any

from r2p_cli.model.document import Document
from r2p_cli.report.policy import Policy
from r2p_cli.report.safe import plain

Record = dict[str, Any]

_FORMULA_STARTS = ("=", "+", "-", "@", "\uff1d", "\uff0b", "\uff0d", "\uff20")


def model_csv(document: Document, policy: Policy | None) -> str:
    records = [_subgroup(document, subgroup) for subgroup in document["subgroups"]]
    if policy:
        for record, decision in zip(records, policy.subgroups, strict=True):
            record |= {"min_effect": policy.min_effect, "lower_is_better": policy.lower_is_better}
            record |= {"status": decision.status, "treat": decision.treat} | _gains(policy)
    return _csv(records)


def evaluation_csv(document: Document) -> str:
    if document["holds"] is None:  # true values only
        return _csv(
            [
                {"subgroup": each["id"], "n": each["n"]}
                | _picked("true_", each, "mean", "variance", "coverage")
                for each in document["truth"]["subgroups"]
            ]
        )
    return _csv([_evaluated(document, subgroup) for subgroup in document["subgroups"]])


def _subgroup(document: Document, subgroup: Record) -> Record:
    effect, individual = subgroup["effect"], subgroup["individual"]
    record = _identity(subgroup) | _interval("effect", effect)
    record |= _picked("", effect, "std_error", "direction")
    record["confirmed"] = document["heterogeneity"]["confirmed"]
    for name in ("treated", "control") if document["treatment"] else ("all",):
        record |= _picked(f"{name}_", subgroup["arms"][name], "n", "mean")
    keys = ("half_width", "stated_coverage", "guaranteed_coverage")
    return record | _picked("individual_", individual, *keys)


def _gains(policy: Policy) -> Record:
    record: Record = {}
    for name, gain in (("none", policy.against_none), ("all", policy.against_all)):
        values = asdict(gain) if gain else {}
        record |= _interval(f"gain_vs_{name}", values.get("outcome"))
        record |= _interval(f"net_gain_vs_{name}", values.get("net"))
    return record


def _evaluated(document: Document, subgroup: Record) -> Record:
    effect, test = subgroup["effect"], ("p_value", "changed")
    record = _identity(subgroup) | _interval("old_effect", effect["old"])
    record |= _interval("new_effect", effect["new"]) | _picked("effect_", effect, *test)
    record |= _picked("share_", subgroup["share"], "old", "new", *test)
    record |= _picked("coverage_", subgroup["coverage"], "expected", "observed", *test)
    if truth := document["truth"]:
        own = next((each for each in truth["subgroups"] if each["id"] == subgroup["id"]), None)
        record |= _picked("true_", own, "mean", "variance", "coverage")
    return record | {"holds": document["holds"]}


def _identity(subgroup: Record) -> Record:
    return {"subgroup": subgroup["id"], "rule": subgroup["rule"], "n": subgroup["n"]}


def _interval(name: str, interval: Record | None) -> Record:
    return {name: interval and interval["estimate"]} | _picked(f"{name}_", interval, "low", "high")


def _picked(prefix: str, source: Record | None, *keys: str) -> Record:
    return {prefix + key: source and source[key] for key in keys}


def _csv(records: list[Record]) -> str:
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
