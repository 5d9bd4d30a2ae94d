"""The tables of effects: in the subgroups that were found, or along a column."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from r2p_cli.model.records import By, Effect, FittedModel
from r2p_cli.report.content import answer, wording
from r2p_cli.report.content.effects import ABSENT, Scale, needed_to_treat, relative_text
from r2p_cli.report.content.figures import level, p_value
from r2p_cli.report.content.page import Block, Row, Section, TableBlock
from r2p_cli.report.content.ratios import ratio_header, ratio_text

# In standard errors. A smaller correction moves an estimate by under an eighth of its interval.
MUCH_CORRECTED = 0.5
_IN_WORDS = ("Arm", "Direction", "Number needed to treat")


class Entry(NamedTuple):
    label: str
    rule: str
    n: int
    effect: Effect | None
    observed: Effect | None = None


def subgroups_section(model: FittedModel, adjustment: str) -> Section:
    """`adjustment` is that of the overall effect."""
    entries = [
        Entry(
            wording.marked(model, each.id),
            each.rule,
            each.n,
            each.effect,
            each.observed or None,
        )
        for each in model.subgroups
    ]
    title = "Subgroups"
    if answer.doubts(model):
        title += " (in doubt)"
    elif len(entries) > 1 and not answer.is_affirmed(model):
        title += " (exploratory)"
    return Section(
        title,
        [
            replace(effect_table(model, entries), key=_key(model)),
            *_how_to_read(model, entries, adjustment),
        ],
        detail=len(entries) == 1,
    )


def risk_section(model: FittedModel) -> list[Section]:
    """It reaches the terminal only if the effect differs along it."""
    if not (by := model.by_risk):
        return []
    table = effect_table(model, [Entry("", g.rule, g.n, g.effect) for g in by.groups], True)
    text = (
        "Each row's risk without treatment is predicted from its covariates, by a model that did "
        "not see its outcome."
    )
    p_values = [p for p in (by.p_value, by.ratio_p_value) if isinstance(p, float)]
    is_told = len(model.subgroups) > 1 or min(p_values, default=1) > model.settings.alpha
    title = f"By {'quarter of ' * (len(by.groups) == 4)}baseline risk ({_interaction(model, by)})"
    return [Section(title, [replace(table, label_header=""), text], detail=is_told)]


def _interaction(model: FittedModel, by: By) -> str:
    text = "too few rows to compare" if by.p_value is None else f"interaction {p_value(by.p_value)}"
    if isinstance(by.ratio_p_value, float):
        text += f"; of the {ratio_header(model).lower()}s, {p_value(by.ratio_p_value)}"
    return text


def _key(model: FittedModel) -> str:
    return f"The plot shows each {wording.quantity(model)} as a dot, and its CI as a line."


def effect_table(
    model: FittedModel, entries: Sequence[Entry], leads_with_odds: bool = False
) -> TableBlock:
    """A row for each entry and treated arm. The terminal has room for only one ratio."""
    effects = [own for each in entries if each.effect for own in each.effect.by_arm(model.labels)]
    scale, several = Scale.of(model, effects), len(model.labels) > 2
    has_means = any(isinstance(each.control_mean, float) for each in effects)
    has_ratio = any(each.relative for each in effects)
    has_offer = model.estimand.design.has_offer and bool(effects)
    has_observed = _is_much_corrected(model, entries)
    has_room = not several and not has_observed
    has_event_ratio, searched = any(each.ratio for each in effects), model.settings.scale
    leads = (
        model.estimand.outcome.is_censored or searched == "odds" or (leads_with_odds and has_room)
    )
    leads &= has_event_ratio and searched != "relative"
    shows_means = has_room or not leads
    # Each column's header, whether it is shown at all, and whether the terminal has room for it.
    columns = [
        ("Rows", True, True),
        ("Arm", several, True),
        ("Control", has_means, shows_means),
        ("Treated", has_means, shows_means and not (several and has_observed)),
        ("Take-up", has_offer, True),
        ("Offer", has_offer, True),
        (scale.header, True, True),
        (f"{level(model.settings.alpha)} CI", True, True),
        ("Observed", has_observed, True),
        ("Interaction", any(each.interaction for each in effects), False),
        ("Relative", has_ratio, has_room and not leads),
        (ratio_header(model), has_event_ratio, leads),
        ("Direction", scale.is_effect, has_room and not (has_ratio or leads)),
        (
            "Number needed to treat",
            model.estimand.has_needed_to_treat
            and any(needed_to_treat(each) != ABSENT for each in effects),
            False,
        ),
    ]
    rows = []
    for entry in entries:
        own: Mapping[str, Effect | None] = entry.effect.named(model.labels) if entry.effect else {}
        for at, (arm, effect) in enumerate(own.items() or [("", None)]):
            label, n, rule = ("", "", "") if at else (entry.label, f"{entry.n:,}", entry.rule)
            observed = entry.observed.named(model.labels)[arm] if entry.observed else None
            cells = [n, arm, *_cells(scale, effect, observed)]
            shown = [cell for cell, column in zip(cells, columns, strict=True) if column[1]]
            rows.append(Row(label, shown, rule, scale.span(effect) if effect else None))
    columns = [column for column in columns if column[1]]
    headers = [column[0] for column in columns]
    table = TableBlock(
        headers,
        rows,
        word_columns=tuple(at for at, name in enumerate(headers) if name in _IN_WORDS),
        detail_columns=tuple(at for at, column in enumerate(columns) if not column[2]),
        legend=f"Each dot is the {wording.quantity(model)}, its line the confidence interval (CI)."
        + (" A hollow dot means that its direction is unclear." if scale.is_effect else ""),
    )
    if model.treatment:
        return table
    # Effects are drawn against zero, but means against the overall mean.
    return replace(table, reference=scale.scaled(model.overall).estimate, reference_label="overall")


def _is_much_corrected(model: FittedModel, entries: Sequence[Entry]) -> bool:
    return any(
        abs(effect.estimate - observed.estimate) > MUCH_CORRECTED * observed.std_error
        for each in entries
        if each.effect and each.observed
        for effect, observed in zip(
            each.effect.by_arm(model.labels), each.observed.by_arm(model.labels), strict=True
        )
    )


def _cells(scale: Scale, effect: Effect | None, observed: Effect | None) -> list[str]:
    if effect is None:
        return [*[ABSENT] * 5, "too little data", *[ABSENT] * 6]
    figures = [scale.estimate(effect), scale.interval(effect)]
    figures += [scale.estimate(observed) if observed else ABSENT]
    own = effect.interaction
    figures += [f"{scale.estimate(own)} ({scale.interval(own)})" if own else ABSENT]
    figures += [relative_text(effect), ratio_text(effect.ratio)]
    return [*scale.parts(effect), *figures, str(effect.direction), needed_to_treat(effect)]


def _how_to_read(model: FittedModel, entries: Sequence[Entry], adjustment: str) -> list[Block]:
    effects, sentences = (
        {each.id: each.effect for each in model.subgroups},
        wording.on_time_lost(model),
    )
    if model.untested:
        sentences.append(
            "A * marks a rule that is not confirmed: the estimator suggests its last splits, and "
            "no test backs them."
        )
    if len(effects) > 1 and model.used_all_rows:
        sentences.append(
            "These figures are adjusted, and allow for having been picked by a search."
        )
        if any(own.ratio for each in effects.values() for own in each.by_arm(model.labels)):
            sentences.append(f"The {ratio_header(model).lower()}s do not allow for that.")
    elif len(effects) > 1:
        sentences.append("These figures come from held-out rows, which took no part in the search.")
    sentences += wording.on_offer(model)
    if _is_much_corrected(model, entries):
        sentences.append("Observed is before that correction, and tends to overstate gaps.")
    ids = [
        number
        for number, effect in effects.items()
        if any(e.direction == "unclear" and e.low * e.high > 0 for e in effect.by_arm(model.labels))
    ]
    if ids:
        sentences.append(
            f"{'The' if len(model.labels) == 2 else 'A'} CI excludes 0 in "
            f"{wording.subgroups_named(ids)}, but with {len(effects)} "
            "subgroups to look at that could be chance: hence unclear."
        )
    return [text] if (text := " ".join([*sentences, adjustment]).strip()) else []
