"""The short notes under a model's subgroups, and the paragraph on methods."""

from msgspec import UNSET, to_builtins

from r2p_cli.model.records import FittedModel, Individual, arm_keys
from r2p_cli.report.content.answer import declines, doubts, withholds_overall
from r2p_cli.report.content.attrition import bounds_note, missing_note
from r2p_cli.report.content.figures import at_least, count, level, p_value, percent, rough
from r2p_cli.report.content.ratios import ratio_method
from r2p_cli.report.content.scope import reason, some
from r2p_cli.report.content.wording import (
    listed,
    quantity,
    rows_not_used,
    selection_note,
    subgroups_named,
    warnings_of,
)

_ALL_ROWS = (
    "The estimator was cross-fitted on all rows. Each split follows a test that allows for the "
    "whole search, and the subgroups' effects are shrunk, and their intervals widened, for having "
    "been chosen. These error rates are large-sample approximations."
)
_HELD_OUT = (
    "The rows were split once, at random. One part fitted the estimator and grew the tree. The "
    "outcomes of the other part were held out, so its tests are not flattered by the search."
)
_UNTESTED = (
    "The splits marked as not confirmed are an exception. They follow the estimator's effects, "
    "have no test, and play no part in the headline or its p-value."
)
_ALIKE = 0.8  # Widths this close to the widest are given as that one figure.
# Past this, a range for a change in a probability spans half of all that is possible.
_TOO_WIDE_FOR_BINARY = 0.5


def notes(model: FittedModel) -> list[str]:
    """What a reader needs in order to trust the figures. The rest is under methods."""
    writers = (
        _none_untested,
        _modifiers,
        _counts,
        _missing,
        _estimand,
        _covariates,
        _left_out,
        _read_as_text,
        _clusters,
        _blocks,
        _stability,
        _study,
    )
    found = [note for write in writers if (note := write(model))]
    return found + [f"Warning: {message}" for message in warnings_of(model, grave=False)]


def methods(model: FittedModel) -> list[str]:
    settings = to_builtins(model.settings)
    chosen = ", ".join(f"{key} {value}" for key, value in settings.items() if value is not None)
    versions = ", ".join(f"{name} {version}" for name, version in model.versions.items())
    paragraphs = [
        "The subgroups come from robust recursive partitioning (R2P; Lee, Zhang, Zame, Shen, Lee "
        f"and van der Schaar, NeurIPS 2020). {_ALL_ROWS if model.used_all_rows else _HELD_OUT} "
        f"{'Effects average doubly robust scores' if model.treatment else 'Means are taken'}, with "
        f"{level(model.settings.alpha)} confidence intervals (CI). Directions use "
        "Holm's correction "
        "for the number of effects.",
        "" if declines(model) else ratio_method(model),
        _UNTESTED if model.untested else "",
        f"{_estimator(model)} {_assignment(model)}",
        "" if declines(model) else _individual(model),
        f"Settings: {chosen}. Software: {versions}.",
    ]
    return [each.strip() for each in paragraphs if each]


def spare_notes(model: FittedModel) -> list[str]:
    """Those that the headline and the rules make up for, where a screen has no room."""
    return [_modifiers(model), _covariates(model)]


def _estimand(model: FittedModel) -> str:
    outcome, per = model.outcome, model.estimand.outcome.denominator
    sentences = [*model.estimand.outcome.notes, *model.estimand.design.notes]
    if counts := outcome.count:
        each = "of which {} had the event" if counts.successes else "all with that {}"
        sentences.append(
            f"Each line of the file counts as {counts.column} rows, {each.format(outcome.column)}."
        )
    if outcome.weights:
        sentences.append(f"Rows are weighted by {outcome.weights}.")
    if per:
        sentences.append(f"Each mean is the sum of {outcome.column} over the sum of {per}.")
    if isinstance(outcome.cap, float):
        sentences.append(_cap(model, outcome.cap) + f" {per} is not capped." * bool(per))
    if outcome.fill is not UNSET:
        blanks = "" if model.rows.filled is UNSET else f" ({model.rows.filled:,} rows)"
        sentences.append(f"A blank {outcome.column} counts as {outcome.fill}{blanks}.")
    return " ".join(sentences)


def _cap(model: FittedModel, cap: float) -> str:
    text = f"{model.outcome.column} is capped at {cap:,.6g} in every arm"
    if cut := model.capped:
        rows, total = (f"{float(f'{100 * each:.2g}'):g}%" for each in (cut.rows, cut.total))
        text += f", which lowers {rows} of the rows and cuts {total} of its total"
    return f"{text}."


def _none_untested(model: FittedModel) -> str:
    settings = model.settings
    if settings.splits != "useful" or model.untested or not model.heterogeneity.confirmed:
        return ""
    is_full = len(model.subgroups) >= settings.max_subgroups
    reason = "raise --max-subgroups to make room" if is_full else "none was likely to pay"
    return f"--splits useful added no split: {reason}."


def _modifiers(model: FittedModel) -> str:
    if not model.modifiers or not model.treatment or declines(model):
        return ""
    clear = [each for each in model.modifiers if each.p_value <= model.settings.alpha]
    names = [f"{each.column} ({p_value(each.p_value)})" for each in clear or model.modifiers[:1]]
    if clear:
        return f"Taken one by one, the effect changes along {', '.join(names)}."
    return f"No single column clearly changes the effect. The closest is {names[0]}."


def _individual(model: FittedModel) -> str:
    if not (parts := {each.id: each.individual for each in model.subgroups if each.individual}):
        return ""
    widths = [part.half_width for part in parts.values()]
    width = rough(max(widths))
    if min(widths) < _ALIKE * max(widths):
        width = f"{rough(min(widths))} to {width} (by subgroup)"
    what = "effect" if model.treatment else "outcome"
    note = f"One individual's {what} is less certain: within {width} of its prediction"
    note += f", {_coverage(model, parts)}."
    if model.estimand.outcome.type == "binary" and max(widths) >= _TOO_WIDE_FOR_BINARY:
        note += (
            " As usual for a yes/no outcome, that is too wide to help: "
            f"rely on the average {quantity(model)}s above."
        )
    return " ".join([note, *(caveat.message for caveat in model.intervals.caveats)])


def _coverage(model: FittedModel, parts: dict[int, Individual]) -> str:
    exact = all(part.guaranteed_coverage is not None for part in parts.values())
    key = "guaranteed_coverage" if exact else "stated_coverage"
    shares = {number: getattr(part, key) for number, part in parts.items()}
    lowest = at_least(min(shares.values()))
    text = f"for at least {lowest} of rows"
    if not exact:
        text = f"for about {lowest} of rows (not guaranteed)"
    alpha = model.settings.alpha
    if short := [number for number, share in shares.items() if share < 1 - alpha - 1e-9]:
        where = f" in {subgroups_named(short)}" if len(short) < len(shares) else ""
        text += f"; there are too few calibration rows{where} for {level(alpha)}"
    return text


def _counts(model: FittedModel) -> str:
    files = f"Read {count(model.rows.files, 'file')}. " if model.rows.files else ""
    return files + selection_note(model.selection) + _rows(model)


def _missing(model: FittedModel) -> str:
    """While another fault leaves the overall effect in doubt, bounds around it would mislead."""
    bounds = "" if doubts(model) else bounds_note(model, model.overall, model.settings.alpha)
    overall = None if withholds_overall(model) else model.overall
    return f"{missing_note(model, overall)} {bounds}".strip()


def _rows(model: FittedModel) -> str:
    rows = model.rows
    if model.used_all_rows:
        arms = [sum(each.arms[key].n for each in model.subgroups) for key in arm_keys(model.labels)]
        sizes = ", ".join(f"{label} ({n:,})" for n, label in zip(arms, model.labels, strict=False))
        return f"{count(rows.used, 'row')} used, by arm: {sizes}.{rows_not_used(rows)}"
    sample = "a random sample of " if rows.streamed else ""
    return (
        f"Of {count(rows.used, 'row')} used, {sample}{rows.discovery:,} searched for "
        f"subgroups and {rows.held_out:,} were held out to test them.{rows_not_used(rows)}"
    )


def _estimator(model: FittedModel) -> str:
    name, parts = model.estimator.name, model.estimator.parts
    if name == "auto" and parts:
        chosen = listed(part.name for part in parts)
        return f"Estimator: auto chose {'a blend of ' if len(parts) > 1 else ''}{chosen}."
    detail = f" ({parts[0].name})" if name == "custom" and parts else ""
    return f"Estimator: {name}{detail}."


def _covariates(model: FittedModel) -> str:
    adjust = model.adjust or []
    names = [column.name for column in model.columns if column.name not in adjust]
    lead = "Covariates, which must all predate the treatment" if model.treatment else "Covariates"
    sentences = [f"{lead}: {some(names, 14)}."] if names else []
    if adjust:
        sentences.append(f"Adjusted for, and never split on: {some(adjust)}.")
    return " ".join(sentences)


def _left_out(model: FittedModel) -> str:
    by_reason: dict[str, list[str]] = {}
    for each in model.left_out:
        by_reason.setdefault(reason(each), []).append(each.column)
    parts = [some(names, why=why) for why, names in by_reason.items()]
    return f"Columns left out: {'; '.join(parts)}." if parts else ""


def _read_as_text(model: FittedModel) -> str:
    pairs = [
        f"{each.name} ({' and '.join(own)})" for each in model.columns if (own := each.same_numbers)
    ]
    if not pairs:
        return ""
    return (
        f"Read as categories, since numbers would merge some values: {listed(pairs)}. If those "
        "are one amount, write it one way."
    )


def _assignment(model: FittedModel) -> str:
    assignment = model.assignment
    if not assignment:
        return ""
    how = {
        "random": "taken as random",
        "known": "taken as random, with the chance that was given",
        "blocks": "its chance is its share in each block",
        "column": f"each row's chance of it comes from {assignment.column}",
        "estimated": "each row's chance of it was estimated from the covariates, so the effects "
        "hold only if nothing else drives both treatment and outcome",
    }[assignment.method]
    if model.blocks:
        how = how.replace("from the covariates", "within its block, from the covariates")
    if model.estimand.design.type == "dose":
        return "The dose and the outcome are each taken less their prediction from the covariates."
    if model.estimand.design.type == "did":
        how = "the untreated are weighted to be like them"
    within = " Clusters treated different shares, so rows are compared within clusters."
    note = f"{percent(assignment.treated_share)} were treated; {how}."
    return note + within if assignment.by_cluster else note


def _clusters(model: FittedModel) -> str:
    if not (cluster := model.cluster):
        return ""
    clusters = ("about " if cluster.estimated else "") + count(cluster.count, "cluster")
    return f"Confidence intervals and tests allow for {clusters} of {cluster.column}."


def _blocks(model: FittedModel) -> str:
    if not (blocks := model.blocks):
        return ""
    note = (
        f"Rows are compared within {count(blocks.count, 'block')} of {' by '.join(blocks.columns)}."
    )
    if blocks.set_aside:
        note += f" Set aside for lacking an arm: {count(blocks.set_aside, 'block')}."
    return note


def _study(model: FittedModel) -> str:
    if not (study := model.study):
        return ""
    if study.other_data:
        changes = f", and with {listed(study.overridden)} beside it" if study.overridden else ""
        return (
            f"The flags are from {study.name} (SHA-256 {study.sha256[:12]}...){changes}, but this "
            "is not the table that it names."
        )
    changes = f", but with {listed(study.overridden)} given beside it" if study.overridden else ""
    return f"As planned in {study.name} (SHA-256 {study.sha256[:12]}...){changes}."


def _stability(model: FittedModel) -> str:
    if not (stability := model.stability):
        return ""
    note = (
        f"Stability: {percent(stability.split_share)} of "
        f"{count(stability.refits, 'refit')} on other draws of the rows found subgroups."
    )
    if columns := [f"{each.name} {percent(each.share)}" for each in stability.columns]:
        note += f" Columns used: {', '.join(columns)}."
    if len(stability.subgroups) > 1:
        shares = [f"#{s.id} {percent(s.recurrence)}" for s in stability.subgroups]
        note += f" Overlap with the closest subgroup of a refit: {', '.join(shares)}."
    return note
