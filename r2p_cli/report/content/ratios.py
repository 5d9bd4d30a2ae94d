"""Hazard ratios and odds ratios, in words and in cells."""

from r2p_cli.model.records import Effect, FittedModel, Interval, RatioInterval
from r2p_cli.model.rules import columns_of, number_text
from r2p_cli.report.content.effects import ABSENT
from r2p_cli.report.content.figures import p_value
from r2p_cli.report.content.wording import Report, listed

SAME_RATIO = 0.2  # a p-value well clear of alpha, since this speaks for the null
BASELINES_DIFFER = 1.25  # a smaller factor could hardly explain a gap that was detected


def ratio_name(model: Report) -> str:
    outcome = model.estimand.outcome
    if not outcome.is_censored:
        return "odds ratio"
    return "cause-specific hazard ratio" if outcome.has_competing else "hazard ratio"


def ratio_header(model: Report) -> str:
    return "Hazard ratio" if model.estimand.outcome.is_censored else "Odds ratio"


def ratio_text(ratio: RatioInterval | Interval | None) -> str:
    """With its interval, or with the one end that it has."""
    if ratio is None:
        return ABSENT
    if ratio.estimate is None or ratio.high is None:
        return f"at least {_number(ratio.low)}"
    if not ratio.estimate:
        return f"at most {_number(ratio.high)}"
    is_narrow = ratio.high - ratio.low < 0.1
    estimate, low, high = (_number(x, is_narrow) for x in (ratio.estimate, ratio.low, ratio.high))
    return f"{estimate} ({low} to {high})"


def _number(ratio: float, is_narrow: bool = False) -> str:
    if not 0.01 <= ratio < 1e5:
        return f"{ratio:.2g}"
    return f"{ratio:,.{0 if ratio >= 100 else 1 if ratio >= 10 else 3 if is_narrow else 2}f}"


def ratio_sentences(model: Report, overall: Effect) -> str:
    """To append, with its leading space."""
    if not overall.ratio:
        return ""
    text = f" The {ratio_name(model)} is {ratio_text(overall.ratio)}."
    if change := overall.hazard_change:
        text += (
            f" The hazards are not proportional ({p_value(change.p_value)}), so that is an "
            f"average: it is {ratio_text(change.before)} up to {model.outcome.column} "
            f"{number_text(float(f'{change.time:.3g}'))}, and {ratio_text(change.after)} after."
        )
    return text


def compare_ratios(model: FittedModel, is_brief: bool = False) -> str:
    """Whether subgroups that differ in their effects differ in their ratios too.

    `is_brief` after a sentence that says as much of their relative effects.
    """
    test, name, alpha = model.heterogeneity, ratio_name(model), model.settings.alpha
    p, corrected = test.ratio_p_value, test.corrected_ratio_p_value
    if unmodelled := _unmodelled(model):
        corrected = None  # it compared rows of unlike risks
    if model.settings.scale in ("odds", "hazard"):
        return unmodelled and (
            f"The model of risk was kept from {unmodelled}, and a strong risk factor can then "
            f"seem to change the {name}. Name the baseline columns with --features."
        )
    if not isinstance(p, float):
        return ""
    span, flag = _span(model), "hazard" if model.estimand.outcome.is_censored else "odds"
    if isinstance(corrected, float) and corrected <= alpha:
        return f"They differ in the {name}{' too' * (not is_brief)} ({span}{p_value(corrected)})."
    figures = f"({span}{p_value(p)})"
    if p <= alpha:
        causes = "the search or " * model.used_all_rows
        allowed = (
            f" (allowing for that, {p_value(corrected)})" if isinstance(corrected, float) else ""
        )
        return (
            f"They seem to differ in the {name}{' too' * (not is_brief)} {figures}, but that may "
            f"come of {causes}unequal risks{allowed}. --scale {flag} tests it."
        )
    along_risk = model.by_risk.ratio_p_value if model.by_risk else None
    is_doubted = isinstance(along_risk, float) and along_risk <= alpha
    if is_brief or p < SAME_RATIO or is_doubted or not baselines_differ(model):
        return f"No clear difference shows in the {name} {figures}."
    return (
        f"They may differ only as their baseline risks do: no difference shows in the {name} "
        f"{figures}. --scale {flag} searches on that."
    )


def _unmodelled(model: FittedModel) -> str:
    """The rules' columns that the estimator did not see."""
    doubted = model.scope.not_adjusted if model.scope else []
    names = sorted(set(columns_of(model.rules)).intersection(doubted))
    return listed(names) if names else ""


def baselines_differ(model: FittedModel) -> bool:
    outcome, means = model.estimand.outcome, [each.effect.control_mean for each in model.subgroups]
    known = [each for each in means if isinstance(each, float)]
    if outcome.type == "time" and not outcome.is_time_lost:
        known = [outcome.horizon - each for each in known]
    return bool(known) and max(known) >= BASELINES_DIFFER * min(known)


def _span(model: FittedModel) -> str:
    """The tested subgroups' ratios, to precede a p-value, if each has just one that is finite."""
    ratios = [(each.effect.ratio and each.effect.ratio.estimate) or 0.0 for each in model.subgroups]
    if len(model.labels) > 2 or model.untested or not all(ratios):
        return ""
    if len(ratios) == 2:
        return f"{listed(map(_number, ratios))}; "
    return f"from {_number(min(ratios))} to {_number(max(ratios))}; "


def ratio_method(model: FittedModel) -> str:
    if not any(each.ratio for each in model.overall.by_arm(model.labels)):
        return ""
    own = model.assignment
    is_weighted = bool(own and (own.method in ("estimated", "column") or own.by_cluster))
    is_weighted |= bool(model.blocks) and not model.estimand.design.is_of_all_rows
    strata = None if is_weighted else model.blocks
    text = "Odds ratios are those of a logistic model of the arm alone"
    if model.estimand.outcome.is_censored:
        text = (
            "Hazard ratios are those of a Cox model of the arm alone, with Efron's method for "
            "ties, over all of the follow-up and not only to the horizon"
        )
    elif strata:
        text = "Odds ratios are Mantel and Haenszel's"
    if strata:
        text += f", stratified by {' and '.join(strata.columns)}"
    if is_weighted:
        text += ". Rows are weighted by their chances of treatment, and the intervals are robust"
    elif model.cluster or model.outcome.weights:
        text += ". The intervals are robust"
    if len(model.labels) > 2:
        text += ". Each arm is set against the control alone, and their intervals hold together"
    return f"{text}."
