"""The few questions that `r2p init` asks on a terminal."""

import shutil
import sys
import textwrap
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TypeVar

from r2p_cli.errors import InputError, named
from r2p_cli.model.phrases import event_name, outcome_name
from r2p_cli.options import DIRECTIONS
from r2p_cli.report.render.safe import plain
from r2p_cli.study.naming import find_all
from r2p_cli.study_file import UNSURE
from r2p_cli.tables.table import Table
from r2p_cli.workflow.study_draft import Draft

T = TypeVar("T")

SKIP = "?"
_DESIGNS = {"y": "randomized", "yes": "randomized", "n": "observational", "no": "observational"}
_LISTS = (
    f"Give names, ranges (a:b) or patterns (post_*) with commas, none, or {SKIP} to decide later."
)


def ask_column(table: Table, part: str) -> str:
    return _ask(f"Which column holds the {part}?", "", lambda text: table.find(text, f"The {part}"))


def ask_design(draft: Draft) -> str:
    if draft.arms_differ:
        _say(f"The arms differ in {named(draft.arms_differ)}.")
    else:
        _say("The arms are alike in every column, as a randomized study's would be.")
    chosen = "got the offer" if draft.flags.get("instrument") else "was treated"
    question = f"Did chance alone choose who {chosen}? Answer y, n, or ? to decide later."
    return _ask(question, SKIP if draft.arms_differ else "y", partial(_one_of, _DESIGNS)) or UNSURE


def ask_timing(table: Table, draft: Draft) -> None:
    """First of the columns that look late, and then of the rest."""
    if suspects := [name for name in draft.unsure if draft.columns[name].looks_late]:
        _say("\nThese may have come after the treatment:")
        for name in suspects:
            _say(f"  {name}: {'; '.join(draft.columns[name].evidence)}")
        _mark(table, draft, suspects, "Which of them did?", "all")
    if rest := [name for name in draft.unsure if name not in suspects]:
        _say(f"\nNothing marks these as later, but only you can know: {', '.join(rest)}.")
        _mark(
            table,
            draft,
            rest,
            "Which came after the treatment, or were made from one that did?",
            "none",
        )


def ask_steering(draft: Draft) -> None:
    """Of a randomized study's earlier columns in which the arms differ."""
    for name, entry in draft.columns.items() if draft.flags.get("design") == "randomized" else ():
        if entry.mark == "before" and entry.steering:
            _say(f"\n{entry.steering.shares}")
            question = f"Did the chance of treatment depend on {name!r}? Answer y, n, or {SKIP}."
            with suppress(InputError):  # as below
                if _ask(question, SKIP, partial(_one_of, _DESIGNS)) == "randomized":
                    flag = entry.steering.flag
                    draft.flags[flag] = (*draft.flags.get(flag, ()), name)


def ask_benefit(draft: Draft) -> None:
    if not (outcome := draft.undirected):
        return
    lower, higher = DIRECTIONS
    question = f"Is it better for {outcome_name(outcome)} to be lower or higher? Answer l, h"
    answers = {"l": lower, "lower": lower, "h": higher, "higher": higher}
    if survival := outcome.survival:  # which way is up differs with the measure
        bad, good = DIRECTIONS if outcome.is_harm else DIRECTIONS[::-1]
        question = f"Is {event_name(survival)} a bad event or a good one? Answer b, g"
        answers = {"b": bad, "bad": bad, "g": good, "good": good}
    # The input may end here: a fit needs no answer, and the earlier ones must not be lost.
    with suppress(InputError):
        question = f"\n{question}, or {SKIP} to decide later."
        if name := _ask(question, SKIP, partial(_one_of, answers)):
            draft.flags[name], draft.undirected = True, None


def _mark(table: Table, draft: Draft, names: list[str], question: str, default: str) -> None:
    def read(text: str) -> list[str] | None:
        if text not in table.columns and text.lower() in (SKIP, "all", "none"):
            return {SKIP: None, "all": names, "none": []}[text.lower()]
        return find_all(table, [text], "That list", list(draft.parts))

    if (later := _ask(f"{question} {_LISTS}", default, read)) is not None:
        for name in {*names, *later} & draft.columns.keys():
            draft.columns[name].mark = "after" if name in later else "before"


def _one_of(answers: dict[str, str], text: str) -> str | None:
    if text != SKIP and text.lower() not in answers:
        raise InputError(
            f"Answer {', '.join(each for each in answers if len(each) == 1)} or {SKIP}."
        )
    return answers.get(text.lower())


def _ask(question: str, default: str, read: Callable[[str], T]) -> T:
    _say(question)
    while True:
        print(f"[{default}] > " if default else "> ", end="", file=sys.stderr, flush=True)
        if not (line := sys.stdin.readline()):
            raise InputError("The input ended before the last answer. Nothing was written.")
        try:
            return read(line.strip() or default)
        except InputError as error:
            _say(str(error))


def _say(text: str) -> None:
    width = max(shutil.get_terminal_size().columns - 1, 40)
    for line in plain(text, keep_newlines=True).split("\n"):
        indent = "    " if line.startswith(" ") else ""
        print(textwrap.fill(line, width, subsequent_indent=indent), file=sys.stderr)
