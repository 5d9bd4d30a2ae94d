"""What the missing outcomes could do to the overall effect."""

from collections.abc import Iterator

from msgspec import UNSET

from r2p_cli.model.records import Attrition, Effect, EffectBounds
from r2p_cli.report.content.effects import Scale
from r2p_cli.report.content.figures import level, percent
from r2p_cli.report.content.sentences import Change
from r2p_cli.report.content.wording import Report, listed

BOUNDS_ASSUME = (
    "The bounds are for rows that would have an outcome in either arm. They assume that, among "
    "like rows, the treatment only adds to the losses or only prevents them."
)


def missing_note(model: Report, overall: Effect | None) -> str:
    """Without an overall effect there is no finding to undo, and the counts stand alone."""
    arms = model.attrition or []
    if not any(each.missing for each in arms):
        return ""
    names = model.estimand.design.arm_names
    counts = [
        f"{each.missing:,} of {each.rows:,} ({percent(each.missing / each.rows, 1)}) for "
        f"{names[each.arm]}"
        for each in arms
    ]
    treated = _treated(model, overall) if overall else ()
    tipping = (_tipping(model, arms[0], own, effect) for own, effect in treated)
    return " ".join([f"Outcomes missing: {listed(counts)}.", *filter(None, tipping)])


def _treated(model: Report, overall: Effect) -> Iterator[tuple[Attrition, Effect]]:
    effects = overall.by_arm(model.estimand.design.labels)
    return zip((model.attrition or [])[1:], effects, strict=False)


def _tipping(model: Report, control: Attrition, treated: Attrition, effect: Effect) -> str:
    outcome, design, point = model.estimand.outcome, model.estimand.design, treated.tipping_point
    if point is UNSET:
        return ""
    finding = "the overall finding" + f" for {design.cause(treated.arm)}" * (len(design.labels) > 2)
    if point is None:
        within = "" if outcome.is_rate or outcome.is_censored else " within the range seen"
        return f"No values of theirs{within} could undo {finding}."
    scale = Scale.of(model, [effect])

    def mean(value: object) -> str:
        is_turned = outcome.is_time_lost
        return scale.mean(
            outcome.horizon - value if is_turned and isinstance(value, float) else value
        )

    parts = [
        f"{mean(needed)} for {design.arm_names[own.arm]} (the rest: {mean(seen)})"
        for own, needed, seen in (
            (treated, point.treated_mean, effect.treated_mean),
            (control, point.control_mean, effect.control_mean),
        )
        if own.missing
    ]
    return f"To undo {finding}, they would have to average {listed(parts)}."


def bounds_note(model: Report, overall: Effect, alpha: float) -> str:
    sentences = bounds_sentences(model, overall, alpha)
    return " ".join([*sentences, BOUNDS_ASSUME]) if sentences else ""


def bounds_sentences(model: Report, overall: Effect, alpha: float) -> list[str]:
    """One for each treated arm, where the arms lost rows unevenly."""
    return [
        _bounds(model, own.arm, own.bounds, Scale.of(model, [effect]), alpha)
        for own, effect in _treated(model, overall)
        if own.bounds
    ]


def _bounds(model: Report, arm: str, bounds: EffectBounds, scale: Scale, alpha: float) -> str:
    change, cause = Change.of(model), model.estimand.design.cause(arm)
    outcome = model.estimand.outcome
    factor = 100 if scale.is_rate else -1 if outcome.is_time_lost else 1
    ends, reach = (
        " to ".join(
            scale.precision.number(x, signed=True) for x in sorted(factor * y for y in pair)
        )
        for pair in ((bounds.least, bounds.most), (bounds.low, bounds.high))
    )
    what = "the effect on the time free of it" if outcome.type == "time" else "the effect"
    verdict = f"{cause} {change.verb(bounds.low)}s {change.name}"
    if bounds.low <= 0 <= bounds.high:
        verdict = (
            f"it is unclear whether {cause} {change.verb(1)}s or {change.verb(-1)}s {change.name}"
        )
    unit = " percentage points" * scale.is_rate
    return (
        f"Allowing for the uneven loss of outcomes, {verdict}: {what} lies within bounds of "
        f"{ends}{unit} ({level(alpha)} CI {reach})."
    )
