"""Draft a study file from a table: the evidence on each column, and what is left to ask."""

import re
import textwrap
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import tomlkit

from r2p_cli.diagnostics.arms.decided import decided
from r2p_cli.diagnostics.arms.question import ArmQuestion
from r2p_cli.diagnostics.checks import diagnose_table, question_of
from r2p_cli.diagnostics.shapes import find_shapes
from r2p_cli.diagnostics.shapes.columns import Columns
from r2p_cli.errors import named
from r2p_cli.model.phrases import outcome_name
from r2p_cli.model.records import LeftOut, Outcome
from r2p_cli.options import FitOptions, flag_of
from r2p_cli.study.covariates import facts
from r2p_cli.study.covariates.attribution import Attribution
from r2p_cli.study.study import Study
from r2p_cli.study_file import UNSURE
from r2p_cli.tables.table import Table
from r2p_cli.workflow.stages.read import read_study

_UNUSABLE = {
    "id": "an identifier",
    "free_text": "free text",
    "constant": "the same in every row",
    "empty": "empty",
    "unsupported_type": "of a type that cannot be used",
    "infinite": "it has infinite values",
}
_ABOUT_COLUMNS = """When was each column measured? `r2p fit --study` refuses while one is "unsure".
  "before"  fixed before the treatment: searched and adjusted for
  "after"   measured later, or made from something that was: left out
  "unused"  left out for any other reason"""


class SteeringQuestion(NamedTuple):
    """Of a column on which the chance of treatment may have depended."""

    shares: str
    flag: str  # the option that says so


@dataclass
class DraftColumn:
    mark: str = UNSURE
    evidence: list[str] = field(default_factory=list)
    looks_late: bool = False
    steering: SteeringQuestion | None = None


@dataclass
class Draft:
    flags: dict[str, Any]  # by the names of the options
    columns: dict[str, DraftColumn]
    parts: dict[str, str] = field(default_factory=dict)  # the columns that are no covariates
    arms_differ: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    undirected: Outcome | None = None  # until the user says which way is the benefit

    @property
    def unsure(self) -> list[str]:
        return [name for name, entry in self.columns.items() if entry.mark == UNSURE]

    @property
    def is_open(self) -> bool:
        return bool(self.unsure) or UNSURE in self.flags.values()


def draft_study(table: Table, options: FitOptions, flags: dict[str, Any]) -> Draft:
    """`flags` are those to save. Lists of columns among them become marks."""
    study = read_study(table, options)
    roles, covariates = study.roles, study.covariates
    flags = {n: v for n, v in flags.items() if n not in ("features", "exclude", "keep")}
    parts = roles.parts
    columns = {name: DraftColumn() for name in table.columns if name not in parts}
    draft = Draft(flags, columns, parts)
    for name, entry in columns.items():
        if name in covariates.excluded:
            entry.mark, entry.evidence = (
                "after",
                ["named in --exclude or --also" if options.also else "named in --exclude"],
            )
        elif name not in covariates.names:
            entry.mark, entry.evidence = "unused", ["not among --features"]
        elif name in covariates.vouched or not study.coding.treatment:
            entry.mark = "before"
    for each in study.left_out:
        _note_left_out(columns.get(each.column, DraftColumn()), each)
    if study.coding.treatment:
        flags.setdefault("design", "randomized" if roles.block else UNSURE)
        draft.arms_differ = facts.imbalanced(study)
        draft.undirected = None if options.has_direction else study.coding.outcome
        _note_timing(study, columns)
    shapes = find_shapes(study, seen := Columns(study))
    if study.coding.treatment and not any(each.grave for each in shapes):
        shapes += decided(seen)
        _note_steering(question_of(seen), columns)
    draft.warnings = [each.message for each in (*shapes, *diagnose_table(study))]
    draft.warnings += _missing_codes(study)
    return draft


def to_toml(draft: Draft, data: str) -> str:
    document = tomlkit.document()
    document.add(tomlkit.comment("A plan for `r2p fit --study`. Each key is a flag of `r2p fit`."))
    document.add("data", data)
    for name, value in draft.flags.items():
        if isinstance(value, tuple | list):
            value = value[0] if name == "block" and len(value) == 1 else list(value)
        item = tomlkit.item(value)
        if name == "design" and value != "did":
            item.comment('"randomized" if chance alone chose the arm, and else "observational"')
        document.add(flag_of(name).removeprefix("--"), item)
    if draft.undirected:
        question = (
            f"Is it better for {_one_line(outcome_name(draft.undirected))} to be lower or higher?"
        )
        _add_comment(
            document, f"{question}\nAdd lower-is-better = true, or higher-is-better = true."
        )
    for warning in draft.warnings:
        document.add(tomlkit.nl())
        _add_comment(document, textwrap.fill(f"Warning: {_one_line(warning)}", 98))
    document.add(tomlkit.nl())
    _add_comment(document, _ABOUT_COLUMNS)
    columns = tomlkit.table()
    for name, part in draft.parts.items():
        columns.add(tomlkit.comment(_one_line(f"{name} is the {part}")))
    for name, entry in draft.columns.items():
        item = tomlkit.item(entry.mark)
        columns.add(
            name, item.comment(_one_line("; ".join(entry.evidence))) if entry.evidence else item
        )
    return tomlkit.dumps(document.add("columns", columns))


def _note_left_out(entry: DraftColumn, left_out: LeftOut) -> None:
    if left_out.reason == "determines_treatment":
        entry.evidence.append("the arm can be told from it")
        entry.looks_late = True
    else:
        entry.mark = "unused"
        entry.evidence.append(left_out.evidence or _UNUSABLE[left_out.reason])


def _note_timing(study: Study, columns: dict[str, DraftColumn]) -> None:
    found, hints = facts.single_facts(study), study.hints
    late = facts.places(study, hints.late | hints.trailing)
    for _, pair in study.sample.pairs() if study.columns else ():
        trusted = facts.places(study, study.presumed_early)
        for name in facts.unnamed(study, Attribution(pair).restating(trusted, late)):
            found.setdefault(name, "with other columns, it all but gives the outcome")
    # Where most columns stand after the outcome, the file is not in the order of time.
    trailing = hints.trailing if len(hints.trailing) < len(columns) / 2 else frozenset()
    prefix = re.match(r"[^\W_]+[_.]", study.roles.outcome)
    siblings = {name for name in columns if prefix and name.startswith(prefix[0])}
    is_trial = study.design != "observational"  # in other studies, confounders differ too
    for name, entry in columns.items():
        signs = {
            found.get(name, ""): name in found,
            "its name suggests a later measurement": name in hints.late,
            "its name suggests a baseline trait": name in hints.early,
            "it stands after the outcome": name in trailing,
            "it is named like the outcome": name in siblings,
        }
        entry.evidence += [text for text, applies in signs.items() if applies]
        is_fact = name in found and (is_trial or found[name] != facts.IMBALANCED)
        is_hinted = name in hints.late | trailing | siblings
        entry.looks_late |= (is_fact or is_hinted) and name not in hints.early


def _note_steering(question: ArmQuestion | None, columns: dict[str, DraftColumn]) -> None:
    for each in [*question.earlier, *question.others] if question else ():
        if question and each.hangs and each.could_steer and each.name in columns:
            entry, flag = (
                columns[each.name],
                "block" if question.can_block([each.name]) else "adjust",
            )
            entry.steering = SteeringQuestion(each.shares, flag)
            entry.evidence.append(f"if the chance of treatment depended on it, add it to {flag}")
            if each.is_clock and each.standing != "before":  # --exclude must not hide a ramp-up
                entry.mark, entry.looks_late = UNSURE, False


def _missing_codes(study: Study) -> list[str]:
    """A number such as -999 that ends the range of several columns."""
    ends: dict[float, list[str]] = {}
    for column in study.columns:
        for end in column.range or ():
            if re.fullmatch(r"-9{2,}\.0|9{3,}\.0", repr(float(end))):
                ends.setdefault(end, []).append(column.name)
    return [
        f'{named(names)} can be {code:.0f}. If that means missing, add na = ["{code:.0f}"].'
        for code, names in ends.items()
    ]


def _add_comment(document: tomlkit.TOMLDocument, text: str) -> None:
    for line in text.splitlines():
        document.add(tomlkit.comment(line))


def _one_line(text: str) -> str:
    """A column's name must not end its comment, and start a key."""
    return "".join(each if each.isprintable() else " " for each in text)
