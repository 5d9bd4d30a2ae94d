"""The top of a model's report: who benefits, by how much, and how sure that is."""

from math import isclose

from r2p_cli.model.phrases import plain_name
from r2p_cli.model.records import Effect, FittedModel
from r2p_cli.report.content import wording
from r2p_cli.report.content.attrition import BOUNDS_ASSUME, bounds_sentences
from r2p_cli.report.content.effects import estimate_text, means_text
from r2p_cli.report.content.figures import count, p_value, rough
from r2p_cli.report.content.finding import finding, lacks_evidence, split_column
from r2p_cli.report.content.ratios import SAME_RATIO, baselines_differ, compare_ratios, ratio_name
from r2p_cli.report.content.sentences import overall_sentences

_READINGS = {"possible_post_treatment", "adjustment_departs", "copies_outcome"}
_ON_DESIGN = _READINGS | {"determines_treatment", "poor_overlap"}
_OF_ONE_CURVE = {"curved_response", "different_doses"}
_NEAR = 2.5  # a p-value within this factor of alpha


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


def withholds_overall(model: FittedModel) -> bool:
    return declines(model) or _asks_design(model)


def is_affirmed(model: FittedModel) -> bool:
    first = model.tree[0]
    return model.heterogeneity.confirmed and not (doubts(model) or lacks_evidence(model, first))


def headline(model: FittedModel) -> str:
    return (finding(model) if is_affirmed(model) else "") or _verdict(model)


def ends_in_bounds(model: FittedModel) -> bool:
    """Uneven loss is the only doubt. No flag could clear it, so the bounds are the answer."""
    return doubts(model) == {"uneven_missing"} and any(e.bounds for e in model.attrition or ())


def _verdict(model: FittedModel) -> str:
    test = model.heterogeneity
    if ends_in_bounds(model):
        return " ".join(bounds_sentences(model, model.overall, model.settings.alpha))
    first = next((each.code for each in model.warnings if each.code in doubts(model)), None)
    if doubts(model) and doubts(model) <= _OF_ONE_CURVE and model.estimand.design.on_one_curve:
        return (
            "One curve for all could explain the gap between the subgroups, which get different "
            "doses. So the subgroups are in doubt."
        )
    if first in _asked(model):
        return "No answer yet: it depends on something that only you know."
    if doubts(model):
        return "No answer yet: a fault in the data may invalidate every figure below."
    what = _searched(model)
    p = "" if test.p_value is None else f" ({p_value(test.p_value)})"
    if is_affirmed(model):
        return f"The subgroups differ in {what}{p}."
    if test.confirmed:
        return f"No clear rule: {what} varies{p}, but the rows do not show for whom."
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
    if (along_risk := _p_along_risk(model)) <= model.settings.alpha:
        return (
            f"No subgroups found{p}, though {what} may vary with baseline risk "
            f"({p_value(along_risk)} for that test alone)."
        )
    return f"No subgroups found: there is no evidence that {what} varies{p}."


def _searched(model: FittedModel) -> str:
    outcome, scale = model.estimand.outcome, model.settings.scale
    if not model.treatment:
        return f"mean {model.outcome.column}"
    if scale in ("odds", "hazard"):
        return f"the {ratio_name(model)} of {outcome.event or outcome.subject}"
    return f"the {'relative effect' if scale == 'relative' else 'effect'} on {outcome.subject}"


def _p_along_risk(model: FittedModel) -> float:
    """On the scale that was searched. 1 where there is no such test."""
    if not model.by_risk or model.settings.scale == "relative":
        return 1.0
    p = model.by_risk.p_value if model.settings.is_absolute else model.by_risk.ratio_p_value
    return p if isinstance(p, float) else 1.0


def explanation(model: FittedModel) -> str:
    test, alpha = model.heterogeneity, model.settings.alpha
    if ends_in_bounds(model):
        doubted = "The loss alone could make the subgroups differ, so they are in doubt."
        return BOUNDS_ASSUME + f" {doubted}" * (len(model.subgroups) > 1)
    if doubts(model):
        return ""
    sentences = [_power(model)]
    if is_affirmed(model):
        sentences = [_verdict(model) if finding(model) else "", _on_ratios(model)]
    elif test.confirmed:
        column = split_column(model, model.tree[0])
        sentences = [f"The rules below are only one guess: {column} has no evidence of its own."]
    if columns := model.estimand.design.on_one_curve:
        sentences.append(
            f"The splits on {wording.listed(columns)} are in doubt: their sides get different "
            "doses, and one curve for all could explain them."
        )
    if test.p_value is not None and alpha / _NEAR <= test.p_value <= alpha * _NEAR:
        sentences.append(
            f"The p-value is not far from {alpha:g}, so this is a close call: another seed or "
            "a few more rows could turn it."
        )
    return " ".join(filter(None, sentences))


def overall(model: FittedModel) -> tuple[list[str], str]:
    """The overall effect, and how it was adjusted."""
    alpha, plain, rows = model.settings.alpha, model.unadjusted, model.rows
    if withholds_overall(model):
        return [], ""
    among, is_first = (
        "As the table stands" if doubts(model) else "Overall",
        headline(model) == _verdict(model),
    )
    if not plain or not model.treatment:
        return overall_sentences(model, model.overall, alpha, among, is_first), ""
    compares_means = model.estimand.design.compares_means
    plain_text = for_each_arm(model, plain, len(model.labels) == 2 and compares_means)
    is_older = not model.scope  # and has no questions to hold the two readings
    if is_older and doubts(model) & _READINGS and model.settings.design != "observational":
        adjusted = for_each_arm(model, model.overall, with_means=False)
        return [
            "If the treatment was randomized, its effect on "
            f"{model.estimand.outcome.name} is the plain difference: {plain_text}.",
            f"If every covariate came before the treatment, the adjusted effect holds: {adjusted}.",
        ], ""
    if rows.outside_overlap:
        start = "As the table stands, among" if doubts(model) else "Among"
        among = f"{start} the {count(rows.used, 'row')} where the arms overlap"
    sentences = overall_sentences(model, model.overall, alpha, among, is_first)
    name, scope = plain_name(model.treatment), " over all rows" if rows.outside_overlap else ""
    scope = " within the blocks" if model.blocks else scope
    if not _is_overall(model, plain) and (model.overall_is_adjusted or not model.blocks):
        name += " in the time after the event" * model.estimand.outcome.is_time_lost
        return (
            sentences,
            f"The overall effect {_adjustment(model)}. The {name}{scope} is {plain_text}.",
        )
    between = scope or (" between the arms" if compares_means else "")
    this = "The effect" if model.overall.ratio else "This"
    return [*sentences[:-1], f"{sentences[-1]} {this} is the {name}{between}."], ""


def _is_overall(model: FittedModel, effect: Effect) -> bool:
    """Up to rounding, since the same rows may have been summed in another order."""
    pairs = zip(effect.by_arm(model.labels), model.overall.by_arm(model.labels), strict=True)
    return all(
        isclose(a.std_error, b.std_error)
        and isclose(a.estimate, b.estimate, abs_tol=1e-9 * a.std_error)
        for a, b in pairs
    )


def for_each_arm(model: FittedModel, effect: Effect, with_means: bool) -> str:
    parts = []
    for label, each in effect.named(model.labels).items():
        text = estimate_text(model, each, model.settings.alpha)
        if len(model.labels) > 2:
            text += f" for {model.estimand.design.cause(label)}"
        parts.append(f"{text}, from {means_text(model, each)}" if with_means else text)
    return "; ".join(parts)


def _adjustment(model: FittedModel) -> str:
    assignment, design = model.assignment, model.estimand.design
    is_estimated = bool(assignment and assignment.method == "estimated")
    if model.overall_is_adjusted:
        assumes = is_estimated and design.type != "did"
        assumption = ", and assumes that nothing else steered the treatment" if assumes else ""
        which = "some of the" if model.scope and model.scope.not_adjusted else "the"
        return f"is adjusted for {which} covariates (the rows' traits){assumption}"
    if design.type == "dose":
        within = assignment and assignment.by_cluster
        return "compares rows within clusters" if within else "is not adjusted"
    if assignment and (is_estimated or assignment.column or assignment.by_cluster):
        return "is weighted by the propensities"
    return "is not adjusted"


def _on_ratios(model: FittedModel) -> str:
    """A rate has two ratios, and at most one of them can be the same at all baselines."""
    of_events, of_means = compare_ratios(model), _only_baselines(model)
    if of_means and of_events and not model.estimand.outcome.is_censored:
        return f"{of_means} {compare_ratios(model, is_brief=True)}"
    return of_events or of_means


def _only_baselines(model: FittedModel) -> str:
    p = model.heterogeneity.relative_p_value
    if not model.settings.is_absolute or not isinstance(p, float) or p < SAME_RATIO:
        return ""
    if not baselines_differ(model):
        return ""
    return (
        "They may differ only as their baselines do: no difference shows in their "
        f"relative effects ({p_value(p)}). "
        "--scale relative searches on those."
    )


def _power(model: FittedModel) -> str:
    if not (gap := model.heterogeneity.detectable_difference):
        return ""
    is_rate = model.estimand.outcome.is_rate
    size = f"{rough(100 * gap, 2)} percentage points" if is_rate else rough(gap, 2)
    return (
        f"This many rows could have shown a difference in {wording.quantity(model)} of about "
        f"{size} between two halves of them; a smaller one may have been missed."
    )
