"""What holds in every large group, and what it would take to confirm each subgroup."""

from r2p_cli.inference.decisions.terms import Terms
from r2p_cli.model.records import Effect, FittedModel, GroupBounds
from r2p_cli.report.content import answer
from r2p_cli.report.content.effects import ABSENT, Scale
from r2p_cli.report.content.figures import level, percent, rough
from r2p_cli.report.content.page import Row, Section, TableBlock
from r2p_cli.report.content.sentences import Change

_GROUP = "group of at least a fifth of the rows that one column defines"


def in_every_group(model: FittedModel) -> list[str]:
    """A sentence for each treated arm."""
    if answer.doubts(model) or not model.group_bounds:
        return []
    overall = model.overall.named(model.labels)
    sentences = [
        _sentence(model, own, overall[own.arm], "such group" if at else _GROUP)
        for at, own in enumerate(model.group_bounds)
    ]
    return [" ".join(sentences)]


def _sentence(model: FittedModel, bounds: GroupBounds, overall: Effect, group: str) -> str:
    change, cause = Change.of(model), model.estimand.design.cause(bounds.arm)
    lowest, highest, benefit = bounds.lowest, bounds.highest, Terms().stated_sign(model)
    sure = f"({level(model.settings.alpha)} confidence)"
    scale = Scale.of(model, [overall])
    caveat = " Narrower groups may differ." * (bounds.arm == model.labels[-1])
    if lowest.bound > 0 or highest.bound < 0:
        least = lowest.bound if lowest.bound > 0 else highest.bound
        verdict = f"{'helps' if least * benefit > 0 else 'harms'}: it " if benefit else ""
        return (
            f"In every {group}, {cause} {verdict}{change.verb(least)}s {change.name} by "
            f"{change.amount(least, scale)} or more {sure}.{caveat}"
        )
    if overall.direction == "unclear":
        return (
            f"In no {group} does {cause} {change.verb(1)} {change.name} by more than "
            f"{change.amount(highest.bound, scale)}, or {change.verb(-1)} it by more than "
            f"{change.amount(lowest.bound, scale)} {sure}.{caveat}"
        )
    sign = 1 if overall.direction == "raises" else -1
    worst, does = lowest if sign > 0 else highest, f"{change.verb(sign)}s {change.name}"
    does = ("helps" if sign == benefit else "harms") if benefit else does
    chance = "" if model.heterogeneity.confirmed else " That is no sign that this group differs."
    return (
        f"The rows do not show that {cause} {does} in every {group}. The most doubt is where "
        f"{worst.rule} ({percent(worst.share)} of the rows): there it could {change.verb(-sign)} "
        f"{change.name} by up to {change.amount(worst.bound, scale)} {sure}.{chance}"
    )


def bounds_section(model: FittedModel) -> list[Section]:
    """Where there are no subgroups, this is the answer, and stands at the top instead."""
    texts = in_every_group(model) if model.heterogeneity.confirmed else []
    return [Section("In every large group", [*texts], detail=True)] if texts else []


def new_trial_section(model: FittedModel) -> list[Section]:
    several, rows = len(model.labels) > 2, []
    for subgroup in model.subgroups if not answer.doubts(model) else ():
        if trial := subgroup.new_trial:
            sizes = (trial.rows_for_effect, trial.rows_for_difference)
            cells = [ABSENT if n is None else f"{n:,}" if n < 1e9 else rough(n, 2) for n in sizes]
            rows.append(Row(str(subgroup.id), [trial.arm] * several + cells))
    scale = "relative" if model.settings.scale == "relative" else "absolute"
    text = (
        "The rows that a trial designed like this one needs, for 80% power at the "
        f"{100 * model.settings.alpha:g}% level with one subgroup named in advance. To show its "
        f"effect, all of them are from the subgroup. To show that its {scale} effect differs from "
        "the rest's, they are a mix like this table's. The effects are taken as estimated: if one "
        "is half as large, it takes four times the rows."
    )
    table = TableBlock(["Arm"] * several + ["To show its effect", "To show that it differs"], rows)
    return [Section("Rows for a new trial", [text, table], detail=True)] if rows else []
