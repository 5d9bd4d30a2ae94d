"""The options of a fit once a warning's fix is made, and the command line that gives them."""

import re
import shlex
from dataclasses import fields
from itertools import count
from pathlib import Path
from typing import Any

from r2p_cli.command import Command
from r2p_cli.findings import Fix
from r2p_cli.options import FitOptions, changed, flag_of, pick
from r2p_cli.roles import ROLES
from r2p_cli.study_file import StudyPlan
from r2p_cli.tables.options import ReadOptions, all_of

Given = dict[str, Any]  # the options that are not at their defaults, by name

_DEFAULTS = {each.name: each.default for kind in (FitOptions, ReadOptions) for each in fields(kind)}


def as_given(options: FitOptions, reading: ReadOptions) -> Given:
    exclude = (*options.exclude, *options.dropped_outcomes)
    given = {"treatment": options.treatment} | changed(options) | {"exclude": exclude}
    return _present(given | changed(reading))


def mended(before: Given, fix: Fix) -> Given:
    """A column leaves any list or role that it had, for the one that the fix gives it."""
    given = {name: value for name, value in before.items() if name not in fix.without}
    parts = {getattr(fix, role, None) for role in ROLES if role != "block"} - {None}
    moved = {*parts, *fix.block, *fix.exclude, *fix.keep, *fix.adjust}
    given |= {role: None for role in ROLES if role != "block" and given.get(role) in moved}
    if fix.treatment:
        given |= {"control": None, "propensity": None}
    leaving = {
        "features": moved - {*fix.keep, *fix.adjust},
        "by": {fix.treatment, fix.status, fix.entry, *fix.exclude},
        "also": moved - set(fix.exclude),
    }
    for name in ("features", "exclude", "keep", "adjust", "block", "by", "also"):
        gone = leaving.get(name, moved)
        stays = [each for each in given.get(name) or () if each.partition("=")[0] not in gone]
        given[name] = (*stays, *getattr(fix, name, ()))
    if before.get("features") and not given["features"]:  # no list would mean every column
        given["features"] = given["keep"] or given["adjust"]
        given["exclude"] += () if given["features"] else ("*",)
    given |= {name: value for name, value in vars(fix).items() if isinstance(value, str | int)}
    given["competing"] = fix.competing or given.get("competing")
    given["na"] = (*given.get("na", ()), *fix.na)
    given["where"] = all_of([before.get("where"), fix.where])
    return _present(given)


def fit_line(command: Command | None, given: Given) -> str | None:
    """Without a `command` the fit came from Python. None if no flag can overrule a study file."""
    given = {name: value for name, value in given.items() if name != "threads"}
    if plan := given.get("study"):
        if (changes := _beside(plan, given)) is None:
            return None
        given = changes | {"study": plan.name}
    if command is None:
        return _python(given)
    output = [] if command.output == "model.json" else ["-o", command.output]
    data = [command.data] if command.data else []
    return _shell(["r2p", "fit", *data, *as_flags(given), *output])


def init_line(command: Command | None, given: Given) -> str | None:
    """It names a file that is not there, since `init` overwrites none."""
    if command is None or command.data is None or "study" in given:
        return None
    is_custom = not pick(FitOptions, given).is_built_in
    dropped = ("threads", *(("estimator", "prefit") if is_custom else ()))
    names = (f"study{f'-{number}' * (number > 1)}.toml" for number in count(1))
    free = next(name for name in names if not Path(name).exists())
    flags = as_flags({name: value for name, value in given.items() if name not in dropped})
    return _shell(["r2p", "init", command.data, *flags, *(["-o", free] * (free != "study.toml"))])


def as_flags(given: Given) -> list[str]:
    words = []
    for name, value in given.items():
        if isinstance(value, tuple):
            is_plain = name != "na" and not any("," in item for item in value)
            values = [",".join(value)] if is_plain else list(value)
            words += [word for item in values for word in (flag_of(name), item)]
        else:
            words += [flag_of(name)] if value is True else [flag_of(name), str(value)]
    return words


def _shell(words: list[str]) -> str:
    """A condition's single quotes are easier to read within double ones, where those are safe."""
    is_safe = re.compile(r"""[^"$`\\!]*'[^"$`\\!]*""").fullmatch
    return " ".join(f'"{word}"' if is_safe(word) else shlex.quote(word) for word in words)


def _present(given: Given) -> Given:
    return {n: v for n, v in given.items() if not (v is None or (isinstance(v, tuple) and not v))}


def _beside(plan: StudyPlan, given: Given) -> Given | None:
    """What the file says need not be said again, and what it says wrongly must be unsaid."""
    planned = {name: value for name, value in plan.flags.items() if value != _DEFAULTS[name]}
    planned |= changed(
        pick(ReadOptions, {"join": given.get("join"), "on": given.get("on")} | planned)
    )
    planned = {name: value for name, value in planned.items() if name in plan.flags}
    unsaid = {name: _DEFAULTS[name] for name in planned if name not in given and name != "threads"}
    unsaid = {name: default for name, default in unsaid.items() if default is not False}
    if any(default is None for default in unsaid.values()):
        return None
    unsaid = {name: ("",) if default == () else default for name, default in unsaid.items()}
    return unsaid | {n: v for n, v in given.items() if str(v) != str(planned.get(n))}


def _python(given: Given) -> str:
    def shown(value: Any) -> str:
        is_plain = isinstance(value, str | int | float | tuple)
        return repr(list(value) if isinstance(value, tuple) else value) if is_plain else "..."

    return f"r2p_cli.fit(frame, {', '.join(f'{name}={shown(v)}' for name, v in given.items())})"
