"""End the grave warnings with the one command that mends them all."""

import shlex
from collections.abc import Sequence
from dataclasses import fields
from functools import reduce
from operator import or_
from typing import Any

from r2p_cli.diagnostics.findings import Finding, Fix
from r2p_cli.errors import Notice
from r2p_cli.options import FitOptions, flag_of


def with_command(
    findings: list[Finding], options: FitOptions, command: Sequence[str]
) -> list[Notice]:
    """`command` starts the line. Without it the fit came from Python, and so does the line."""
    fixes = [each.fix for each in findings if each.grave and each.fix]
    given = _mended(options, reduce(or_, fixes, Fix()))
    line = "\n" + (_shell(command, given) if command else _python(given))
    if given == _mended(options, Fix()):  # it would only come back here
        line = ""
    return [
        Notice(each.code, each.message + line * bool(each.grave and each.fix), each.grave)
        for each in findings
    ]


def as_flags(given: dict[str, Any]) -> list[str]:
    words = []
    for name, value in given.items():
        if isinstance(value, tuple):
            is_plain = name != "na" and not any("," in item for item in value[1:])
            values = [",".join(value)] if is_plain and "," not in value[0] else list(value)
            words += [word for item in values for word in (flag_of(name), item)]
        else:
            words += [flag_of(name)] if value is True else [flag_of(name), str(value)]
    return words


def changed(options: Any) -> dict[str, Any]:
    """The options that are not at their defaults."""
    given = {each.name: each.default for each in fields(options) if each.init}
    return {
        name: value for name in given if not _is_same(value := getattr(options, name), given[name])
    }


def _is_same(value: Any, default: Any) -> bool:
    return type(value) is type(default) and value == default


def _mended(options: FitOptions, fix: Fix) -> dict[str, Any]:
    given = {"treatment": options.treatment} | changed(options) | {"threads": None}
    roles = (fix.cluster, fix.status, fix.weights, fix.count)
    for name, value in vars(fix).items():
        if isinstance(value, tuple):
            dropped = options.dropped_outcomes if name == "exclude" else ()
            listed = dict.fromkeys([*getattr(options, name), *dropped, *value])
            given[name] = tuple(each for each in listed if each not in roles) or None
        elif value is not None:
            given[name] = value
    if fix.design == "randomized" and options.propensity == "estimate":
        given["propensity"] = None
    return {name: value for name, value in given.items() if value is not None}


def _shell(command: Sequence[str], given: dict[str, Any]) -> str:
    return shlex.join([*command, *as_flags(given)])


def _python(given: dict[str, Any]) -> str:
    def shown(value: Any) -> str:
        is_plain = isinstance(value, str | int | float | tuple)
        return repr(list(value) if isinstance(value, tuple) else value) if is_plain else "..."

    return f"r2p_cli.fit(frame, {', '.join(f'{name}={shown(v)}' for name, v in given.items())})"
