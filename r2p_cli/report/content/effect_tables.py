"""The tables of effects: the subgroups that were found, and those named in advance."""

from collections.abc import Sequence
from typing import NamedTuple

from msgspec.structs import replace

from r2p_cli.model.records import By, Effect, FittedModel
from r2p_cli.report.content import answer, wording
from r2p_cli.report.content.effects import ABSENT, Scale, needed_to_treat, relative_text
from r2p_cli.report.content.figures import level, p_value
from r2p_cli.report.content.page import Block, Row, Section, Table


class Entry(NamedTuple):
    label: str
    rule: str
    n: int
    effect: Effect | None


def subgroups_section(model: FittedModel) -> Section:
    entries = [Entry(str(each.id), each.rule, each.n, each.effect) for each in model.subgroups]
    title = "Subgroups"
    if answer.doubts(model):
        title += " (in doubt)"
    elif len(entries) > 1 and not model.heterogeneity.confirmed:
        title += " (exploratory)"
    return Section(
        title, [effect_table(model, entries), *_how_to_read(model)], detail=len(entries) == 1
    )


def by_section(model: FittedModel, by: By) -> Section:
    test = "too few rows to compare" if by.p_value is None else f"interaction {p_value(by.p_value)}"
    entries = [Entry("", group.rule, group.n, group.effect) for group in by.groups]
    return Section(
        f"By {by.column}, named in advance ({test})",
        [replace(effect_table(model, entries), label_header="")],
    )


def effect_table(model: FittedModel, entries: Sequence[Entry]) -> Table:
    """A row for each entry and treated arm."""
    effects = [own for each in entries if each.effect for own in each.effect.by_arm(model.labels)]
    scale, several = Scale.of(model, effects), len(model.labels) > 2
    has_means = any(isinstance(each.control_mean, float) for each in effects)
    has_ratio = any(each.relative for each in effects)
    # Each column's header, whether it is shown at all, and whether the terminal has room for it.
    columns = [
        ("Rows", True, True),
        ("Arm", several, True),
        ("Control", has_means, True),
        ("Treated", has_means, True),
        (scale.header, True, True),
        (f"{level(model.settings.alpha)} CI", True, True),
        ("Relative", has_ratio, not several),
        ("Direction", scale.is_effect, not has_ratio and not several),
        ("Number needed to treat", scale.is_rate and scale.is_effect, False),
    ]
    rows = []
    for entry in entries:
        own: Sequence[Effect | None] = entry.effect.by_arm(model.labels) if entry.effect else [None]
        for at, effect in enumerate(own):
            cells = [
                f"{entry.n:,}" * (not at),
                model.labels[at + 1] if several and effect else "",
                *_cells(scale, effect),
            ]
            shown = [cell for cell, column in zip(cells, columns, strict=True) if column[1]]
            rows.append(
                Row(
                    entry.label * (not at),
                    shown,
                    entry.rule * (not at),
                    scale.span(effect) if effect else None,
                )
            )
    columns = [column for column in columns if column[1]]
    headers = [column[0] for column in columns]
    table = Table(
        headers,
        rows,
        word_columns=tuple(
            at
            for at, name in enumerate(headers)
            if name in ("Arm", "Direction", "Number needed to treat")
        ),
        detail_columns=tuple(at for at, column in enumerate(columns) if not column[2]),
        legend=f"Each dot is the {wording.quantity(model)}, its line the confidence interval (CI)."
        + " A hollow dot means that its direction is unclear." * scale.is_effect,
    )
    if model.treatment:
        return table
    # Effects are drawn against zero, but means against the overall mean.
    return replace(table, reference=scale.scaled(model.overall).estimate, reference_label="overall")


def _cells(scale: Scale, effect: Effect | None) -> list[str]:
    if effect is None:
        return [ABSENT, ABSENT, ABSENT, "too little data", ABSENT, ABSENT, ABSENT]
    means = [scale.mean(effect.control_mean), scale.mean(effect.treated_mean)]
    figures = [scale.estimate(effect), scale.interval(effect), relative_text(effect)]
    return [*means, *figures, str(effect.direction), needed_to_treat(effect)]


def _how_to_read(model: FittedModel) -> list[Block]:
    effects, sentences = {each.id: each.effect for each in model.subgroups}, []
    if len(effects) > 1 and model.used_all_rows:
        sentences.append(
            "These figures are adjusted for the covariates, and for having been picked by a search."
        )
    elif len(effects) > 1:
        sentences.append("These figures come from held-out rows, which took no part in the search.")
    ids = [n for n, e in effects.items() if e.direction == "unclear" and not e.low <= 0 <= e.high]
    if ids and len(model.labels) == 2:
        sentences.append(
            f"The CI excludes 0 in {wording.subgroups_named(ids)}, but with {len(effects)} "
            "subgroups to look at that could be chance: hence unclear."
        )
    return [" ".join(sentences)] if sentences else []
