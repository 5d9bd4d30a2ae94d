"""Signs of a censored time, sampling weights or counts that the user did not name."""

import math
import re
from collections.abc import Iterator

import polars as pl

from r2p_cli.findings import Finding, Fix, Reading
from r2p_cli.study import labels
from r2p_cli.study.covariates import hints
from r2p_cli.study.study import Study

_STATUS = re.compile(
    r"\b(status|event|cens\w*|cnsr|delta|death|died|dead"
    r"|relapsed?|failed|failure|fustat|churn\w*|survived)\b"
)
_WEIGHT = re.compile(
    r"\b(p|s|f|fnl|final|samp\w*|survey|svy|design"
    r"|person|hh|base|pop\w*|ipw) ?(weight|wt|wgt|wght)s?\b"
)
_BARE_WEIGHT = re.compile(r"w|weights?|wt|wgt|wght")
_COUNT = re.compile(
    r"n|count|cnt|freq|frequency|total|trials|size"
    r"|((n|num) ?)?(users|visitors|units|patients|rows|obs)"
)
MOST_STATUSES = 6  # the event, and a few reasons for censoring
MOST_CELL_VALUES = 60  # room for the states of a country, or the weeks of a year


def hinted_columns(columns: list[str]) -> list[str]:
    """Those whose names make them worth a look, even if they are no covariates."""
    texts = {name: hints.words(name) for name in columns}
    return [
        name
        for name, text in texts.items()
        if _STATUS.search(text)
        or _WEIGHT.search(text)
        or _BARE_WEIGHT.fullmatch(text)
        or _COUNT.fullmatch(text)
    ]


def censored_time(study: Study) -> Iterator[Finding]:
    outcome, times = study.coding.outcome, study.units.values
    if not outcome.is_amount or times.min() < 0:
        return
    for cells in _unclaimed(study):
        most = MOST_STATUSES if _STATUS.search(hints.words(cells.name)) else 3
        if (
            cells.head(50).n_unique() > most
            or not 2 <= len(values := cells.drop_nulls().unique()) <= most
        ):
            continue
        # One value may mean just that the time ran to its limit.
        at_limit = any(
            (times[(cells == v).fill_null(False).to_numpy()] == times.max()).all()
            and (cells == v).sum() >= 20
            for v in values
        )
        is_named = (
            hints.is_time(outcome.column)
            and _STATUS.search(hints.words(cells.name))
            and cells.name not in study.hints.early
        )
        is_covariate = any(column.name == cells.name for column in study.columns)
        if (at_limit and is_covariate) or (is_named and not at_limit):
            yield Finding(
                "censored_outcome",
                f"{outcome.column!r} looks like a censored time, with {cells.name!r} as its "
                "status. As a plain number it confuses leaving the study with the event. Name the "
                "status with --status and its --event; if the time is complete, vouch for it with "
                "--keep.",
                True,
                _as_status(cells.name, labels.keyed(values.sort())),
            )
            return


def _as_status(name: str, seen: dict[str, str]) -> tuple[Reading, ...]:
    if seen.keys() in ({"0", "1"}, {"1", "2"}) and not hints.may_mark_censoring(name):
        return (Reading("If it is the status", Fix(status=name)),)
    return tuple(
        Reading(f"If it is the status, and {label!r} the event", Fix(status=name, event=label))
        for label in list(seen.values())[:3]
    )


def unnamed_weights(study: Study) -> Iterator[Finding]:
    for cells in () if study.roles.weights else _positive(study):
        text = hints.words(cells.name)
        is_scaled = (
            abs(cells.cast(pl.Float64).drop_nulls().to_numpy().mean() - 1) < 0.1
        )  # no body weight is
        if (_WEIGHT.search(text) and not text.startswith(("base", "final"))) or (
            _BARE_WEIGHT.fullmatch(text) and is_scaled
        ):
            yield Finding(
                "unused_weights",
                f"{cells.name!r} looks like a sampling weight, and is not used as one: the effects "
                "are those of the sample, not the population. Name it with --weights; if it is a "
                "covariate, confirm with --keep.",
                True,
                (Reading("If it is a sampling weight", Fix(weights=cells.name)),),
            )
            return


def unnamed_counts(study: Study) -> Iterator[Finding]:
    for cells in _positive(study) if study.units.size is None and not study.roles.count else ():
        if (
            _COUNT.fullmatch(hints.words(cells.name))
            and (cells == cells.round()).all()
            and _are_cells(study, cells)
        ):
            yield Finding(
                "unused_counts",
                f"The rows look like cells of a table, with {cells.name!r} units in each. Counted "
                "once each, they give a wrong effect and interval. Name it with --count; if it is "
                "a covariate, confirm with --keep.",
                True,
                (Reading("If it counts the units in each row", Fix(count=cells.name)),),
            )
            return


def _unclaimed(study: Study) -> list[pl.Series]:
    claimed = {*study.roles.columns, *study.covariates.vouched}
    return [cells for cells in study.rows.frame if cells.name not in claimed]


def _positive(study: Study) -> list[pl.Series]:
    hinted = hinted_columns(study.table_columns)
    return [
        c
        for c in _unclaimed(study)
        if c.name in hinted and c.dtype.is_numeric() and c.count() and (c >= 0).all()
    ]


def _are_cells(study: Study, count: pl.Series) -> bool:
    """Columns of few values repeat their combinations among units, and do not among cells."""
    frame, others = study.rows.frame, [c.name for c in study.columns if c.name != count.name]
    keys = [frame[name] for name in others if frame[name].n_unique() <= MOST_CELL_VALUES]
    is_successes = (study.units.values <= count.to_numpy()).all() and study.units.values.max() > 1
    keys += [
        frame[name]
        for name in study.roles.compared
        if not (is_successes and name == study.roles.outcome)
    ]
    room = math.prod(key.n_unique() for key in keys)
    return room <= 30 * len(frame) and not pl.DataFrame(keys).is_duplicated().any()
