"""The short notes under a model's subgroups, and the paragraph on methods."""

from msgspec import to_builtins

from r2p_cli.model.records import FittedModel
from r2p_cli.report.content.figures import at_least, count, level, percent, rough
from r2p_cli.report.content.wording import (
    listed,
    quantity,
    rows_not_used,
    subgroups_named,
    warnings_of,
)

_REASONS = {
    "id": "an identifier",
    "free_text": "free text",
    "determines_treatment": "gives away the treatment",
    "unsupported_type": "unsupported type",
}
_ALIKE = 0.8  # Widths this close to the widest are given as that one figure.
# Past this, a range for a change in a probability spans half of all that is possible.
_TOO_WIDE_FOR_BINARY = 0.5


def notes(model: FittedModel) -> list[str]:
    writers = (
        _individual,
        _files,
        _rows,
        _estimator,
        _covariates,
        _left_out,
        _assignment,
        _clusters,
        _stability,
    )
    found = [note for write in writers if (note := write(model))]
    return found + [f"Warning: {message}" for message in warnings_of(model, grave=False)]


def methods(model: FittedModel) -> list[str]:
    settings = model.settings
    means = "Effects average doubly robust scores" if model.treatment else "Means are taken"
    rows = "the held-out rows" if len(model.subgroups) > 1 else "all rows used"
    chosen = ", ".join(
        f"{key} {value}" for key, value in to_builtins(settings).items() if value is not None
    )
    versions = ", ".join(f"{name} {version}" for name, version in model.versions.items())
    return [
        "The subgroups come from robust recursive partitioning (R2P; Lee, Zhang, Zame, Shen, Lee "
        "and van der Schaar, NeurIPS 2020). The rows were split once, at random. One part fitted "
        "the estimator and grew the tree. The outcomes of the other part were held out and chose "
        f"nothing, so its tests are not flattered by the search. {means} over {rows}, "
        f"with {level(settings.alpha)} confidence intervals (CI). Tests of single subgroups "
        "and splits use Holm's correction for their number. Ranges for individuals come from the "
        "estimator's errors on held-out rows (split conformal prediction).",
        f"Settings: {chosen}. Software: {versions}.",
    ]


def _individual(model: FittedModel) -> str:
    parts = [subgroup.individual for subgroup in model.subgroups]
    widths = [part.half_width for part in parts]
    width = rough(max(widths))
    if min(widths) < _ALIKE * max(widths):
        width = f"{rough(min(widths))} to {width} (by subgroup)"
    what = "effect" if model.treatment else "outcome"
    note = f"One individual's {what} is less certain: within {width} of its prediction"
    note += f", {_coverage(model)}."
    if model.outcome.binary and max(widths) >= _TOO_WIDE_FOR_BINARY:
        note += (
            " As usual for a yes/no outcome, that is too wide to help: "
            f"rely on the average {quantity(model)}s above."
        )
    return " ".join([note, *(caveat.message for caveat in model.intervals.caveats)])


def _coverage(model: FittedModel) -> str:
    parts = {subgroup.id: subgroup.individual for subgroup in model.subgroups}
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
        text += f"; there are too few held-out rows{where} for {level(alpha)}"
    return text


def _files(model: FittedModel) -> str:
    return f"Read {count(model.rows.files, 'file')}." if model.rows.files else ""


def _rows(model: FittedModel) -> str:
    rows = model.rows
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
    names = [column.name for column in model.columns]
    return (
        f"Covariates, which must all predate the treatment: {_some(names, 24)}."
        if model.treatment
        else f"Covariates: {_some(names, 24)}."
    )


def _left_out(model: FittedModel) -> str:
    by_reason: dict[str, list[str]] = {}
    for each in model.left_out:
        by_reason.setdefault(each.reason, []).append(each.column)
    parts = [f"{_some(names)} ({_REASONS.get(why, why)})" for why, names in by_reason.items()]
    return f"Columns left out: {'; '.join(parts)}." if parts else ""


def _some(names: list[str], most: int = 8) -> str:
    if len(names) <= most:
        return ", ".join(names)
    return f"{', '.join(names[: most - 1])} and {len(names) - most + 1} more"


def _assignment(model: FittedModel) -> str:
    assignment = model.assignment
    if not assignment:
        return ""
    how = {
        "random": "taken as random, since the covariates do not predict who",
        "known": "taken as random, with the chance that was given",
        "column": f"each row's chance of it comes from {assignment.column}",
        "estimated": "each row's chance of it was estimated from the covariates, so the effects "
        "hold only if nothing else drives both treatment and outcome",
    }[assignment.method]
    within = " Clusters treated different shares, so rows are compared within clusters."
    note = f"{percent(assignment.treated_share)} were treated; {how}."
    return note + within * assignment.by_cluster


def _clusters(model: FittedModel) -> str:
    if not (cluster := model.cluster):
        return ""
    clusters = count(cluster.count, "cluster")
    return f"Confidence intervals and tests allow for {clusters} of {cluster.column}."


def _stability(model: FittedModel) -> str:
    if not (stability := model.stability):
        return ""
    note = (
        f"Stability: {percent(stability.split_share)} of "
        f"{count(stability.refits, 'refit')} on other splits of the rows found subgroups."
    )
    if columns := [f"{each.name} {percent(each.share)}" for each in stability.columns]:
        note += f" Columns used: {_some(columns)}."
    if len(stability.subgroups) > 1:
        shares = [f"#{s.id} {percent(s.recurrence)}" for s in stability.subgroups]
        note += f" Overlap with the closest subgroup of a refit: {', '.join(shares)}."
    return note
