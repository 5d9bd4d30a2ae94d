"""The part of a report on the outcomes in --also."""

from collections.abc import Sequence
from itertools import zip_longest

from msgspec.structs import replace

from r2p_cli.model.records import Also, Effect, Outcome
from r2p_cli.report.content import wording
from r2p_cli.report.content.effects import ABSENT, Scale, estimate_text
from r2p_cli.report.content.figures import count, level
from r2p_cli.report.content.page import Block, Bullets, Row, Section, TableBlock
from r2p_cli.report.content.wording import Report

_HENCE_UNCLEAR = (
    "Direction allows for the number of effects, so it can be unclear where a CI is not."
)


def also_sections(
    report: Report,
    alpha: float,
    found: Sequence[Also],
    main: Sequence[Effect | None],
    sign: int = 0,
    before: Sequence[Also] = (),
) -> list[Section]:
    """`sign` is that of a benefit in the `main` effects, or 0 where the user has not said."""
    sections = []
    for also, old in zip_longest(found, before):
        # It shares the design, but is a plain outcome whatever the main one is.
        own = replace(report, outcome=Outcome(also.outcome, bool(also.event), also.event, None))
        notes = [*_flags(report, own, alpha, also, main, sign), *_gaps(also)]
        blocks: list[Block] = [Bullets(notes)] if notes and also.overall else []
        blocks.append(_table(own, alpha, also, old))
        blocks += wording.on_offer(own) if also.overall else []
        blocks += [_HENCE_UNCLEAR] * _could_be_chance(also)
        sections.append(Section(f"Also: {own.estimand.outcome.name}", blocks))
    return sections


def _flags(
    report: Report, own: Report, alpha: float, also: Also, main: Sequence[Effect | None], sign: int
) -> list[str]:
    design = report.estimand.design
    if not design.labels:
        return []
    sentences = []
    for number, arm, first, second in also.moves_with(main, design.labels):
        if first.estimate * sign >= 0:
            where = f"in subgroup {number}" if len(main) > 1 else "overall"
            sentences.append(
                f"Flag: {where}, {design.cause(arm)} {first.direction} "
                f"{report.estimand.outcome.name} and also {second.direction} {also.outcome}"
                f"{design.population}: {estimate_text(own, second, alpha)}."
            )
    what = "gains" if sign else "moves"
    if len(main) == 1 and not sentences:
        return []
    return sentences or [
        f"No subgroup that {what} on {report.outcome.column} clearly moves on {also.outcome}, "
        "allowing for their number. A change within a CI is not ruled out."
    ]


def _could_be_chance(also: Also) -> bool:
    found = filter(None, _entries(also).values())
    effects = (own for each in found for own in (each.effects or {"": each}).values())
    return any(each.direction == "unclear" and each.low * each.high > 0 for each in effects)


def _gaps(also: Also) -> list[str]:
    if not also.missing:
        return []
    bias = ", more often in one arm, which may bias them" if also.uneven_missing else ""
    return [f"These figures leave out {count(also.missing, 'row')} where it is missing{bias}."]


def _table(report: Report, alpha: float, also: Also, before: Also | None) -> TableBlock:
    design = report.estimand.design
    labels = design.labels
    now, then = _entries(also), _entries(before) if before else {}
    scale = Scale.of(report, [e for each in now.values() if each for e in each.by_arm(labels)])
    shown = {
        "Arm": len(labels) > 2,
        "Control": design.type == "arms",
        "Treated": design.type == "arms",
        "Take-up": design.has_offer,
        "Offer": design.has_offer,
        "Before": bool(before),
        scale.header: True,
        f"{level(alpha)} CI": True,
        "Direction": bool(labels),
    }
    rows = []
    for name, effect in now.items():
        old = known.named(labels) if (known := then.get(name)) else {}
        for at, (arm, own) in enumerate(effect.named(labels).items() if effect else [("", None)]):
            cells = [arm, *_cells(scale, own, old.get(arm))]
            kept = [cell for cell, is_shown in zip(cells, shown.values(), strict=True) if is_shown]
            span = scale.span(own) if own and labels else None
            rows.append(Row("" if at else name, kept, span=span))
    headers = [name for name, is_shown in shown.items() if is_shown]
    words = tuple(at for at, name in enumerate(headers) if name in ("Arm", "Direction"))
    legend = f"Each dot is the {wording.quantity(report)}, its line the confidence interval (CI)."
    return TableBlock(headers, rows, word_columns=words, legend=legend)


def _entries(also: Also) -> dict[str, Effect | None]:
    subgroups = also.subgroups if len(also.subgroups) > 1 else []
    return {str(at): each for at, each in enumerate(subgroups, 1)} | {"all": also.overall}


def _cells(scale: Scale, effect: Effect | None, old: Effect | None) -> list[str]:
    if effect is None:
        return [*[ABSENT] * 6, "too little data", ABSENT]
    before = scale.estimate(old) if old else ABSENT
    figures = [scale.estimate(effect), scale.interval(effect), str(effect.direction)]
    return [*scale.parts(effect), before, *figures]
