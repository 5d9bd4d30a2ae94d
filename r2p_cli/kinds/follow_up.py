"""How far rows were followed: their curves, and what casts doubt on a censored time."""

from collections.abc import Iterable, Iterator, Sequence
from typing import cast

import numpy as np
from msgspec import UNSET

from r2p_cli.arrays import Floats, Ints
from r2p_cli.diagnostics.findings import Finding, Fix, Reading
from r2p_cli.diagnostics.shapes.columns import Columns, means_by
from r2p_cli.diagnostics.small_samples import too_rare
from r2p_cli.errors import named
from r2p_cli.kinds.censoring import COMPETING, ENTRY, EVENT
from r2p_cli.kinds.spells import are_chained
from r2p_cli.model.records import CURVE_STEPS, Survival
from r2p_cli.model.rules import Condition, Rules, rule_text
from r2p_cli.study import labels
from r2p_cli.study.matching import match
from r2p_cli.study.passes.tally import label_codes
from r2p_cli.study.study import Study
from r2p_cli.study.units import Coding, Units

NONE = "none"  # as the value of --competing

MOST_UNSEEN = 0.1  # of the area under a curve that never fell: the most that a guess may move it
FEWEST_AT_RISK = 10  # one event among fewer takes over a tenth off all that follows
# Rows in which an unrelated column would reach the time. With none, chance is ruled out.
LEAST_CROSSINGS = 15
# Of the rows. A rarer second cause moves a risk by about a point at most.
LEAST_COMPETING = 0.05
SLIPS = 0.02  # of those crossings may be there all the same, as errors in the records
TIES = 0.01  # of the rows may leave on the day that they enter


def record(coding: Coding) -> Survival:
    return cast(Survival, coding.outcome.survival)


def curves(study: Study, rule: Sequence[Condition], weights: Floats) -> Iterator[list[float]]:
    """Each arm's share still free of the event."""
    horizon = record(study.coding).horizon
    return (_curves(study.units.take(own), weights[own], horizon)[0] for own in _arms(study, rule))


def is_followed(study: Study, rule: Sequence[Condition]) -> bool:
    horizon, start = record(study.coding).horizon, study.units.other(ENTRY).min()
    for own in map(study.units.take, _arms(study, rule)):
        if not len(own) or own.other(ENTRY).min() > start + MOST_UNSEEN * horizon:
            return False
        curve = _curves(own, np.ones(len(own)), horizon)[1]
        if curve[-1] * (1 - len(curve) / (CURVE_STEPS + 1)) > MOST_UNSEEN:
            return False
    return True


def _arms(study: Study, rule: Sequence[Condition]) -> list[Ints]:
    inside = match(study.rows.frame, [rule]) == 0
    return [np.flatnonzero(inside & (study.units.arm == arm)) for arm in range(study.coding.arms)]


def _at_risk(units: Units, weights: Floats) -> tuple[Floats, Ints, Floats]:
    """The distinct times, each row's place among them, and the weight at risk at each."""
    times, at = np.unique(units.values, return_inverse=True)
    since = np.searchsorted(times, units.other(ENTRY), "right")
    late = np.bincount(since, weights, len(times) + 1)[1:]
    return times, at, (np.bincount(at, weights) - late)[::-1].cumsum()[::-1]


def _curves(units: Units, weights: Floats, horizon: float) -> list[list[float]]:
    """The shares free of the event and of any (Aalen-Johansen), at even steps from 0.

    They end at the horizon, or with these rows' follow-up.
    """
    if not len(units):
        return [[1.0], [1.0]]
    times, at, at_risk = _at_risk(units, weights)
    event, competing = (
        np.bincount(at, weights * units.other(way)) / np.maximum(at_risk, 1e-300)
        for way in (EVENT, COMPETING)
    )
    surviving = np.append(1.0, np.cumprod(np.maximum(1 - event - competing, 0)))
    free = surviving + np.append(0, (surviving[:-1] * competing).cumsum())
    grid = np.linspace(0, horizon, CURVE_STEPS + 1)
    steps = np.searchsorted(times, grid[grid <= times[-1]] if surviving[-1] > 0 else grid, "right")
    return [each[steps].clip(0, 1).round(4).tolist() for each in (free, surviving)]


def thin_start(study: Study) -> Iterator[Finding]:
    """With delayed entry, the first events may fall among a handful of rows."""
    if not (own := record(study.coding)).entry:
        return
    for units in map(study.units.take, _arms(study, ())):
        times, at, at_risk = _at_risk(units, np.ones(len(units)))
        is_early = (np.arange(len(times)) < at_risk.argmax()) & (times <= own.horizon)
        ends = np.bincount(at, units.other(EVENT) + units.other(COMPETING)) > 0
        if (thin := ends & is_early & (at_risk < FEWEST_AT_RISK)).any():
            yield Finding(
                "thin_risk_set",
                f"An event at {times[thin][-1]:g} falls among only {at_risk[thin][-1]:.0f} rows at "
                "risk in its arm, and so moves the whole curve. Start later: keep the rows that "
                f"outlive some early time, and raise {own.entry!r} to it where it is lower.",
                grave=True,
            )
            return
    if (start := study.units.other(ENTRY).min()) > MOST_UNSEEN * own.horizon:
        message = f"No row enters before {start:g}, so the figures hold for those who get that far."
        yield Finding("late_start", message)


def short_follow_up(study: Study, rules: Rules) -> Iterator[Finding]:
    if short := [rule_text(rule) for rule in rules if not is_followed(study, rule)]:
        message = (
            f"In the subgroup {short[0]!r}, follow-up misses much of the time up to the horizon, "
            "so its effect is borrowed from other rows. Choose an earlier --horizon."
        )
        yield Finding("short_follow_up", message, grave=True)


def few_events(study: Study) -> Iterator[Finding]:
    return too_rare(
        study.units.other(EVENT)[study.units.values <= record(study.coding).horizon].sum()
    )


def late_entry(columns: Columns) -> Iterator[Finding]:
    """The time of a relapse never passes that of death either, but it often equals it."""
    times = columns.study.units.values
    for name, amount in () if columns.study.roles.entry else columns.amounts.items():
        expected = np.searchsorted(np.sort(times), amount).mean()
        is_below = np.sum(amount > times) <= SLIPS * expected and np.mean(amount == times) <= TIES
        if is_below and expected >= LEAST_CROSSINGS:
            readings = (
                Reading("If it is the time of entry", Fix(entry=name)),
                Reading("If it is no time of entry, but a later event's", Fix(exclude=(name,))),
            )
            yield Finding(
                "late_entry",
                f"{name!r} stays below the outcome, and looks like a time of entry, or the start "
                "of a start and stop row. No one can be seen to have the event before they enter, "
                "so survival looks longer than it is, and false subgroups appear. Name it with "
                "--entry and, if a person has several rows, the person with --cluster.",
                not columns.is_dismissed(name),
                () if columns.is_dismissed(name) else readings,
            )
            return


def unmodelled_risks(study: Study, by: Iterable[str]) -> Iterator[Finding]:
    """With delayed entry, each row's weight rests on the model of its survival."""
    if not (study.units.other(ENTRY) > 0).any():
        return
    seen = {study.columns[at].name for at in study.modelled}
    doubted = [*study.left_out_as("post_treatment"), *sorted(study.not_adjusted)]
    if names := [name for name in dict.fromkeys([*doubted, *by]) if name not in seen]:
        yield Finding(
            "unmodelled_risk",
            f"The model of survival does not use {named(names)}. Only survivors enter late, so "
            "even randomized arms can differ in an earlier trait, and the effects by it would be "
            "wrong. Name in --keep or --adjust any that came before the treatment.",
            grave=True,
        )


def unnamed_spells(columns: Columns) -> Iterator[Finding]:
    frame, roles = columns.study.rows.frame, columns.study.roles
    for name in columns.groups if roles.entry else ():
        if are_chained(frame[name], frame[str(roles.entry)], frame[roles.outcome]):
            yield Finding(
                "start_and_stop",
                f"The rows of each {name!r} follow one another in time, as one person's do. They "
                "are not independent, and a later one's covariates may come after the treatment.",
                True,
                (Reading(f"If each {name!r} is one person", Fix(cluster=name)),),
            )
            return


def third_status(study: Study) -> Iterator[Finding]:
    units, cells = study.units, study.rows.frame[(survival := record(study.coding)).status]
    seen = labels.keyed(cells.unique().sort())
    seen.pop(labels.key(survival.event), None)
    if len(seen) < 2 or survival.competing is not UNSET:
        return
    codes = label_codes(cells, tuple(seen))
    # The value of those who were followed longest is the likeliest to mean "still being followed".
    followed = max(range(len(seen)), key=lambda code: np.median(units.values[codes == code]))
    competes = (codes >= 0) & (codes != followed) & (units.values < survival.horizon)
    others = [label for code, label in enumerate(seen.values()) if code != followed]
    shares = " and ".join(f"{share:.0%}" for share in means_by(units.arm, 1 * competes))
    is_grave = bool(competes.mean() >= LEAST_COMPETING)
    premise = f"If {labels.listing(others)} rules the event out, and the rest is censoring"
    readings = (
        Reading(premise, Fix(competing=tuple(others))),
        Reading("If every value but the event is a kind of censoring", Fix(competing=(NONE,))),
    )
    yield Finding(
        "competing_events",
        f"The status {survival.status!r} also has {labels.listing(others)}, in {shares} of the "
        "arms' rows. That was taken as censored, as if the event could still come later. If it "
        "rules the event out, as death does, the effect can be wrong even in its sign: name it "
        "with --competing. If none does, pass --competing none.",
        is_grave,
        readings if is_grave else (),
    )
