"""r2p init"""

import os
import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from r2p_cli.cli import common, streams
from r2p_cli.cli.signature import takes
from r2p_cli.errors import InputError, Notice
from r2p_cli.files import check_writable
from r2p_cli.flags import QUESTION, Flag
from r2p_cli.options import ESTIMATORS, FitOptions, pick
from r2p_cli.study_file import UNSURE
from r2p_cli.tables.options import ReadOptions
from r2p_cli.urls import is_url, refuse_url

if TYPE_CHECKING:
    from r2p_cli.tables.table import Table
    from r2p_cli.workflow.study_draft import Draft

EXAMPLES = """\b
Examples:
  r2p init trial.csv --treatment arm --outcome recovered
  r2p fit --study study.toml
"""

Output = Annotated[str, Flag(QUESTION, "FILE", "The study file; - prints it.", short="-o")]


@takes(FitOptions, ReadOptions)
def run(
    context: typer.Context,
    data: common.Data,
    output: Output = "study.toml",
    scheduler: common.Scheduler = None,
    quiet: common.Quiet = False,
    strict: common.Strict = False,
    **given: Any,
) -> None:
    """Write a study file: a fit's flags, and when each column was measured."""
    flags = common.typed_flags(context, given)
    flags.pop("threads", None)
    _check(output, flags)
    common.limit_threads(given["threads"])
    from r2p_cli.tables.reading import open_table
    from r2p_cli.workflow.study_draft import to_toml

    asks = data != "-" and not quiet and sys.stdin.isatty() and sys.stderr.isatty()
    reading = pick(ReadOptions, flags)
    flags |= {"where": reading.where} if reading.where else {}
    with open_table(data, reading, scheduler=scheduler, threads=given["threads"]) as table:
        draft = _drafted(table, flags, asks)
    if reading.join:
        draft.flags["join"] = _as_seen_from(output, reading.join)
    streams.write_text(to_toml(draft, _as_seen_from(output, data)), output)
    if not quiet and output != "-":
        todo = f'Replace each "{UNSURE}" in it, and then run' if draft.is_open else "Next, run"
        streams.say("Saved", f"{output}. {todo}\n{shlex.join(['r2p', 'fit', '--study', output])}")
    warnings = [Notice("", message) for message in draft.warnings]
    warnings += common.repeated_flags(context)
    streams.finish(warnings, quiet=quiet, strict=strict)


def _drafted(table: "Table", flags: dict[str, Any], asks: bool) -> "Draft":
    from r2p_cli.cli import interview
    from r2p_cli.workflow.study_draft import Draft, DraftColumn, draft_study

    for part in ("outcome",) if flags.get("no_treatment") else ("treatment", "outcome"):
        if part not in flags:
            flags[part] = interview.ask_column(table, part) if asks else UNSURE
    if UNSURE in (flags.get("treatment"), flags["outcome"]):
        return Draft({"design": UNSURE} | flags, {name: DraftColumn() for name in table.columns})
    options = pick(FitOptions, flags)
    flags |= {part: getattr(options, part) for part in ("treatment", "outcome") if part in flags}
    draft = draft_study(table, options, flags)
    if asks and draft.flags.get("design") == UNSURE:
        # The evidence on a column reads differently in a study that was not randomized.
        if (design := interview.ask_design(draft)) == "observational":
            draft = draft_study(table, pick(FitOptions, flags | {"design": design}), flags)
        draft.flags["design"] = design
    if asks:
        interview.ask_timing(table, draft)
        interview.ask_steering(draft)
        interview.ask_benefit(draft)
    return draft


def _check(output: str, flags: dict[str, Any]) -> None:
    if flags.get("estimator", "auto") not in ESTIMATORS:
        raise InputError(
            f"A study file takes only a built-in --estimator: {', '.join(ESTIMATORS)}. Give a "
            "pickled model to `r2p fit`, beside --study."
        )
    if output != "-":
        refuse_url(output, "a study file")
        if Path(output).is_file():
            raise InputError(f"{output} exists, and would be lost. Edit it, or choose another -o.")
        check_writable(output)


def _as_seen_from(output: str, data: str) -> str:
    """A relative path in the file starts from the file's own folder."""
    if data == "-" or is_url(data) or os.path.isabs(data):
        return data
    return Path(os.path.relpath(data, Path(output).resolve().parent)).as_posix()
