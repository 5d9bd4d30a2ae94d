"""Turn declared options into the signature from which Typer builds a command."""

from collections.abc import Callable, Sequence
from dataclasses import fields
from inspect import Parameter, Signature, signature
from typing import Annotated, Any, get_origin

import typer

from r2p_cli.flags import TOPICS, OneOf, declared
from r2p_cli.options import flag_of

Run = Callable[..., None]


def takes(*records: Any) -> Callable[[Run], Run]:
    """Give a command the flags of these dataclasses beside its own. They arrive in `**given`."""

    def with_flags(run: Run) -> Run:
        shared = [
            Parameter(each.name, Parameter.KEYWORD_ONLY, default=each.default, annotation=each.type)
            for record in records
            for each in fields(record)
            if declared(each.type)[1]
        ]
        own = [p for p in signature(run).parameters.values() if p.kind != Parameter.VAR_KEYWORD]
        parameters = [_for_typer(each) for each in sorted(shared + own, key=_place_in_help)]
        run.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {each.name: each.annotation for each in parameters}
        return run

    return with_flags


def _place_in_help(parameter: Parameter) -> int:
    _, flag = declared(parameter.annotation)
    return TOPICS.index(flag.topic) if flag else -1


def _for_typer(parameter: Parameter) -> Parameter:
    kind, flag = declared(parameter.annotation)
    if flag is None:  # the context, or an argument
        return parameter
    default = parameter.default
    if flag.repeats or get_origin(kind) in (Sequence, tuple):
        kind, default = list[str] | None, None
    elif kind not in (bool, int, float, int | None, float | None):
        kind = str | None  # Python may give more than text, but a command line cannot
    words = "|".join(flag.allows.words) if isinstance(flag.allows, OneOf) else None
    names = filter(None, [flag_of(parameter.name), flag.short])
    option = typer.Option(
        *names, metavar=flag.metavar or words, help=flag.help, rich_help_panel=flag.topic
    )
    return Parameter(
        parameter.name, Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, option]
    )
