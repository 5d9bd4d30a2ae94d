"""The command line for each answer to a warning's question."""

import shlex
from collections.abc import Callable, Sequence
from typing import Any

from r2p_cli.diagnostics.findings import Finding, Fix, Reading
from r2p_cli.errors import Notice
from r2p_cli.model.records import Answer, Effect, Question
from r2p_cli.options import FitOptions, changed, flag_of
from r2p_cli.roles import ROLES


def with_answers(
    findings: list[Finding],
    options: FitOptions,
    command: Sequence[str],
    figure: Callable[[Reading], Effect | None] = lambda reading: None,
) -> tuple[list[Notice], list[Question]]:
    """`command` starts each line. Without it the fit came from Python, and so do the lines."""
    notices, questions = [], []
    for finding in findings:
        answers = [
            Answer(each.premise, _line(command, options, each.fix), figure(each))
            for each in finding.readings
            if mended(options, each.fix) != mended(options, Fix())  # it would only come back here
        ]
        lines = [f"{each.premise}:\n{each.command}" for each in answers]
        notices.append(Notice(finding.code, "\n".join([finding.message, *lines]), finding.grave))
        if answers:
            questions.append(Question(finding.code, answers))
    return notices, questions


def mended(options: FitOptions, fix: Fix) -> dict[str, Any]:
    """The options that are not at their defaults, once the fix is made."""
    given = {"treatment": options.treatment} | changed(options)
    moved = {*(getattr(fix, role, None) for role in ROLES), *fix.exclude, *fix.keep, *fix.adjust}
    if fix.treatment:
        given |= {"control": None, "propensity": None}
    if fix.design == "randomized" and options.propensity == "estimate":
        given["propensity"] = None
    given |= {role: None for role in ROLES if given.get(role) in moved - {None}}
    if fix.block:
        given["propensity"] = None
    if fix.competing:
        given["competing"] = fix.competing
    if fix.per:  # a ratio of sums takes no estimator
        given |= {"estimator": None, "prefit": None}
    given["exclude"] = (*options.exclude, *options.dropped_outcomes)
    for name in ("features", "exclude", "keep", "adjust"):
        leaving = moved - {*fix.keep, *fix.adjust} if name == "features" else moved
        stays = [each for each in given.get(name, ()) if each not in leaving]
        given[name] = (*stays, *getattr(fix, name, ())) or None
    given |= {name: value for name, value in vars(fix).items() if isinstance(value, str)}
    return {name: value for name, value in given.items() if value is not None}


def as_flags(given: dict[str, Any]) -> list[str]:
    words = []
    for name, value in given.items():
        if isinstance(value, tuple):
            is_plain = name != "na" and not any("," in item for item in value)
            values = [",".join(value)] if is_plain else list(value)
            words += [word for item in values for word in (flag_of(name), item)]
        else:
            words += [flag_of(name)] if value is True else [flag_of(name), str(value)]
    return words


def _line(command: Sequence[str], options: FitOptions, fix: Fix) -> str:
    given = {name: value for name, value in mended(options, fix).items() if name != "threads"}
    if plan := options.study:
        # What the file says need not be said again, and what it says wrongly must be unsaid.
        cleared = {
            name: ("",)
            for name in ("features", "exclude", "keep", "adjust")
            if plan.flags.get(name)
        }
        given = {n: v for n, v in (cleared | given).items() if v != plan.flags.get(n)}
        given["study"] = plan.name
    return shlex.join([*command, *as_flags(given)]) if command else _python(given)


def _python(given: dict[str, Any]) -> str:
    def shown(value: Any) -> str:
        is_plain = isinstance(value, str | int | float | tuple)
        return repr(list(value) if isinstance(value, tuple) else value) if is_plain else "..."

    return f"r2p_cli.fit(frame, {', '.join(f'{name}={shown(v)}' for name, v in given.items())})"
