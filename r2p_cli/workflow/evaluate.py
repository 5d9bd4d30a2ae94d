"""Test a saved model's rules on new rows."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from r2p_cli.errors import InputError, Notice
from r2p_cli.estimators.base import Predictor
from r2p_cli.inference.effects import average_effect, unseen_surprise
from r2p_cli.model.document import Document
from r2p_cli.options import thread_count
from r2p_cli.study import checks, sampling
from r2p_cli.study.assignment import Assignment, find_assignment
from r2p_cli.study.balance import column_p_values
from r2p_cli.study.encoding import encode, kinds_of
from r2p_cli.study.roles import Roles, find_roles
from r2p_cli.study.strangers import Strangers
from r2p_cli.study.units import Units, read_units
from r2p_cli.tables.table import Table
from r2p_cli.workflow import threads
from r2p_cli.workflow.monitor import are_the_same_rows, compare_overall, compare_subgroups
from r2p_cli.workflow.predict import find_columns, missing_estimator
from r2p_cli.workflow.prepare import gather, make_sample
from r2p_cli.workflow.progress import Progress, silent
from r2p_cli.workflow.scoring import score_rows
from r2p_cli.workflow.truth import compare_with_truth


@dataclass(frozen=True)
class EvaluateOptions:
    """What may differ in the new rows. None means: as in the model."""

    treated: str | None = None
    control: str | None = None
    propensity: str | None = None
    true_effect: str | None = None
    threads: int | None = None


def evaluate_table(
    document: Document,
    predictor: Predictor | None,
    table: Table,
    options: EvaluateOptions,
    progress: Progress = silent,
) -> Document:
    notices = []
    if predictor is None:
        consequence = "effects are not adjusted for covariates and coverage is not checked"
        notices.append(missing_estimator(document, consequence))
    with threads.limited(thread_count(options.threads)):
        truth = None
        if options.true_effect is not None:
            truth = compare_with_truth(document, predictor, table, options.true_effect)
        # Simulated test rows often have the true effect and no experiment.
        replay: dict[str, Any] = {"holds": None, "rows": None, "overall": None, "subgroups": []}
        if truth is None or _has_outcome(document, table):
            replay = _replay(document, predictor, table, options, progress, notices)
    return {
        "treatment": document["treatment"],
        "outcome": document["outcome"],
        "alpha": document["settings"]["alpha"],
        **replay,
        "truth": truth,
        "warnings": [asdict(notice) for notice in notices + table.notices],
    }


def _has_outcome(document: Document, table: Table) -> bool:
    try:
        table.find(document["outcome"]["column"], "The model's outcome")
    except InputError:
        return False
    return True


def _replay(
    document: Document,
    predictor: Predictor | None,
    table: Table,
    options: EvaluateOptions,
    progress: Progress,
    notices: list[Notice],
) -> dict[str, Any]:
    progress("Reading and checking the table")
    found = find_columns(table, document["columns"])
    names = {column["name"]: name for name, column in found.items()}
    columns = [{**column, "name": name} for name, column in found.items()]
    rules = [
        [{**condition, "column": names[condition["column"]]} for condition in each["conditions"]]
        for each in document["subgroups"]
    ]
    roles, units = _read_units(document, table, options)
    notices += units.notices + checks.check_sizes(units.arm, units.cluster, units.arm_labels)
    assignment = _assignment(document, table, roles, units, columns, options)
    notices += assignment.notices if assignment else []
    strangers = Strangers(columns, rules)
    leaf, scored = score_rows(
        table, units, columns, rules, predictor, assignment, progress, strangers=strangers
    )
    notices += strangers.notices()
    if are_the_same_rows(document, leaf, units.outcome.values):
        message = "These are the rows that the model was fitted on, so they are no test of it."
        notices.insert(0, Notice("same_rows", message))

    surprise = unseen_surprise(scored, units.outcome.binary)
    overall = compare_overall(
        document, average_effect(scored, surprise, units.clusters), units.arms
    )
    subgroups = compare_subgroups(document, leaf, scored, surprise, predictor is not None)
    if unchecked := [str(each["id"]) for each in subgroups if each["effect"]["new"] is None]:
        message = f"Too few new rows to check the effect in subgroup {', '.join(unchecked)}."
        notices.append(Notice("unchecked_subgroups", message))
    tests = [each[name] for each in subgroups for name in ("effect", "share", "coverage")]
    return {
        "holds": not any(test and test["changed"] for test in [overall, *tests]),
        "rows": {**units.counts, "unmatched": strangers.unmatched},
        "overall": overall,
        "subgroups": subgroups,
    }


def _read_units(document: Document, table: Table, options: EvaluateOptions) -> tuple[Roles, Units]:
    def find(part: str) -> str | None:
        column = (document[part] or {}).get("column")
        role = "propensity" if part == "assignment" else part
        return None if column is None else table.find(column, f"The model's {role}")

    propensity = options.propensity or find("assignment") or "auto"
    roles = find_roles(table, str(find("outcome")), find("treatment"), find("cluster"), propensity)
    arms = document["treatment"] or {}
    treated, control = (
        options.treated or arms.get("treated"),
        options.control or arms.get("control"),
    )
    return roles, read_units(table, roles, treated, control, None, document["outcome"])


def _assignment(
    document: Document,
    table: Table,
    roles: Roles,
    units: Units,
    columns: list[dict[str, Any]],
    options: EvaluateOptions,
) -> Assignment | None:
    """The new rows may have been assigned in another way, so this is worked out afresh."""
    if units.arms == 1:
        return None
    method = document["assignment"]["method"]
    if method == "known" and options.propensity is None:
        return Assignment("known", float(units.arm.mean()))
    rng = np.random.default_rng(document["settings"]["seed"])
    share = min(sampling.sample_limit(len(columns)) / len(units), 1.0)
    in_sample = sampling.draw(units.arm, units.cluster, share, rng)
    frame, _ = gather(table, units, kinds_of(columns), in_sample)
    sample = make_sample(encode(frame, columns), units, in_sample, 0, options.threads, rng)
    balance = column_p_values(sample)
    return find_assignment(roles, units, sample, in_sample, balance, document["assignment"])
