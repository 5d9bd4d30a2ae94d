"""The few questions that `r2p init` asks on a terminal."""

import shutil
import sys
import textwrap
from collections.abc import Callable
from typing import TypeVar

from r2p_cli.errors import InputError, named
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
    return _ask(question, SKIP if draft.arms_differ else "y", _design)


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


def _mark(table: Table, draft: Draft, names: list[str], question: str, default: str) -> None:
    def read(text: str) -> list[str] | None:
        if text not in table.columns and text.lower() in (SKIP, "all", "none"):
            return {SKIP: None, "all": names, "none": []}[text.lower()]
        return find_all(table, [text], "That list", list(draft.parts))

    if (later := _ask(f"{question} {_LISTS}", default, read)) is not None:
        for name in {*names, *later} & draft.columns.keys():
            draft.columns[name].mark = "after" if name in later else "before"


def _design(text: str) -> str:
    if text != SKIP and text.lower() not in _DESIGNS:
        raise InputError(f"Answer y, n or {SKIP}.")
    return _DESIGNS.get(text.lower(), UNSURE)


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
