"""The top of a model's report: who benefits, by how much, and how sure that is."""

import math

from r2p_cli.model.phrases import cause, outcome_name, plain_name
from r2p_cli.model.records import Effect, FittedModel
from r2p_cli.report.content import wording
from r2p_cli.report.content.effects import estimate_text, means_text, overall_sentences
from r2p_cli.report.content.figures import count, p_value, rough

_READINGS = {"possible_post_treatment", "adjustment_departs", "copies_outcome"}
_ON_DESIGN = _READINGS | {"determines_treatment", "poor_overlap"}
_NEAR = 2.5  # a p-value within this factor of alpha
_SAME_RATIO = 0.2  # a p-value well clear of alpha, since this speaks for the null
_BASELINES_DIFFER = 1.25  # a smaller factor could hardly explain a gap that was detected


def doubts(model: FittedModel) -> set[str]:
    return {each.code for each in model.warnings if wording.is_grave(each)} - {"limited_search"}


def _asked(model: FittedModel) -> set[str]:
    """The warnings that an answer would settle. The question of the design serves several."""
    codes = {question.code for question in model.questions or ()}
    return codes | _ON_DESIGN if _asks_design(model) else codes


def _asks_design(model: FittedModel) -> bool:
    answers = (each for question in model.questions or () for each in question.answers)
    return any(each.effect and each.effect == model.unadjusted for each in answers)


def declines(model: FittedModel) -> bool:
    return any(each.code == "poor_overlap" and each.grave for each in model.warnings)


def headline(model: FittedModel) -> str:
    test, outcome = model.heterogeneity, model.outcome.column
    if doubts(model) and all(each in _asked(model) for each in doubts(model)):
        return "No answer yet: it depends on something that only you know."
    if doubts(model):
        return "No answer yet: a fault in the data may invalidate every figure below."
    kind = "relative effect" if model.settings.scale == "relative" else "effect"
    what = f"the {kind} on {outcome}" if model.treatment else f"mean {outcome}"
    p = "" if test.p_value is None else f" ({p_value(test.p_value)})"
    if test.confirmed:
        return f"The subgroups differ in {what}{p}."
    if len(model.subgroups) > 1 and not model.untested:
        return f"There is no evidence that the subgroups differ{p}: they are exploratory."
    if len(model.columns) == len(model.adjust or ()):
        return "No subgroups were sought: the table has no covariate to split on."
    if test.too_small:
        return f"No subgroups found: {what} varies{p}, but by too little of itself to need a rule."
    if test.p_value is not None and test.p_value <= model.settings.alpha:
        return (
            f"No subgroups found, though {what} varies{p}: no rule within the limits captures it."
        )
    return f"No subgroups found: there is no evidence that {what} varies{p}."


def explanation(model: FittedModel) -> str:
    test, alpha = model.heterogeneity, model.settings.alpha
    if doubts(model):
        return ""
    sentences = [_who(model), _only_baselines(model)] if test.confirmed else [_power(model)]
    if test.p_value is not None and alpha / _NEAR <= test.p_value <= alpha * _NEAR:
        sentences.append(
            f"The p-value is not far from {alpha:g}, so this is a close call: another seed or "
            "a few more rows could turn it."
        )
    return " ".join(filter(None, sentences))


def overall(model: FittedModel) -> list[str]:
    alpha, plain, rows = model.settings.alpha, model.unadjusted, model.rows
    if declines(model) or _asks_design(model):
        return []
    if not plain or not model.treatment:
        return overall_sentences(
            model, model.overall, alpha, "As the table stands" if doubts(model) else "Overall"
        )
    plain_text = for_each_arm(model, plain, len(model.labels) == 2 and model.compares_means)
    is_older = not model.scope  # and has no questions to hold the two readings
    if is_older and doubts(model) & _READINGS and model.settings.design != "observational":
        adjusted = for_each_arm(model, model.overall, with_means=False)
        return [
            "If the treatment was randomized, its effect on "
            f"{outcome_name(model.outcome)} is the plain difference: {plain_text}.",
            f"If every covariate came before the treatment, the adjusted effect holds: {adjusted}.",
        ]
    among = "As the table stands" if doubts(model) else "Overall"
    if rows.outside_overlap:
        among = f"Among the {count(rows.used, 'row')} where the arms overlap"
    sentences = overall_sentences(model, model.overall, alpha, among)
    name, scope = plain_name(model.treatment), " over all rows" if rows.outside_overlap else ""
    scope = " within the blocks" if model.blocks else scope
    if model.overall != plain and (model.overall_is_adjusted or not model.blocks):
        return [*sentences, f"{_adjustment(model)}. The {name}{scope} is {plain_text}."]
    between = scope or (" between the arms" if model.compares_means else "")
    return [*sentences[:-1], f"{sentences[-1]} This is the {name}{between}."]


def for_each_arm(model: FittedModel, effect: Effect, with_means: bool) -> str:
    assert model.treatment
    parts = []
    for label, each in effect.named(model.labels).items():
        text = estimate_text(model, each, model.settings.alpha)
        if len(model.labels) > 2:
            text += f" for {cause(model.treatment, label)}"
        parts.append(f"{text}, from {means_text(model, each)}" if with_means else text)
    return "; ".join(parts)


def _adjustment(model: FittedModel) -> str:
    assignment = model.assignment
    is_estimated = bool(assignment and assignment.method == "estimated")
    if model.overall_is_adjusted:
        assumes = is_estimated and model.settings.design != "did"
        assumption = ", and assumes that nothing else steered the treatment" if assumes else ""
        which = "some of the" if model.scope and model.scope.not_adjusted else "the"
        return f"This is adjusted for {which} covariates (the rows' traits){assumption}"
    if model.treatment and model.treatment.doses:
        within = assignment and assignment.by_cluster
        return "This compares rows within clusters" if within else "This is not adjusted"
    if assignment and (is_estimated or assignment.column or assignment.by_cluster):
        return "This is weighted by the propensities"
    return "This is not adjusted"


def _who(model: FittedModel) -> str:
    if not (treatment := model.treatment):
        return ""
    sentences = []
    for label in model.overall.named(model.labels):
        effects = {each.id: each.effect.named(model.labels)[label] for each in model.subgroups}
        unclear = [number for number, each in effects.items() if each.direction == "unclear"]
        if directions := _directions(effects, model.settings.scale != "relative"):
            sentences.append(f"{cause(treatment, label)} {directions}.")
        if unclear and len(model.labels) == 2:
            sentences.append(f"In {wording.subgroups_named(unclear)} the direction is unclear.")
    return " ".join(sentences)


def _directions(effects: dict[int, Effect], ranks: bool) -> str:
    parts = []
    for direction in ("raises", "lowers"):
        if own := [number for number, each in effects.items() if each.direction == direction]:
            top = max(own, key=lambda number: abs(effects[number].estimate))
            stands_out = all(_are_apart(effects[top], effects[n]) for n in own if n != top)
            most = f", most in {top}" if len(own) > 1 and ranks and stands_out else ""
            parts.append(f"{direction} it in {wording.subgroups_named(own)}{most}")
    return " and ".join(parts)


def _are_apart(one: Effect, other: Effect) -> bool:
    return abs(one.estimate - other.estimate) > 2 * math.hypot(one.std_error, other.std_error)


def _only_baselines(model: FittedModel) -> str:
    p = model.heterogeneity.relative_p_value
    baselines = [each.effect.control_mean for each in model.subgroups]
    known = [each for each in baselines if isinstance(each, float)]
    if model.settings.scale == "relative" or not isinstance(p, float) or p < _SAME_RATIO:
        return ""
    if not known or max(known) < _BASELINES_DIFFER * min(known):
        return ""
    return (
        "They may differ only as their baselines do: no difference shows in their "
        f"relative effects ({p_value(p)}). "
        "--scale relative searches on those."
    )


def _power(model: FittedModel) -> str:
    if not (gap := model.heterogeneity.detectable_difference):
        return ""
    size = f"{rough(100 * gap, 2)} percentage points" if model.outcome.is_rate else rough(gap, 2)
    return (
        f"This many rows could have shown a difference in {wording.quantity(model)} of about "
        f"{size} between two halves of them; a smaller one may have been missed."
    )
