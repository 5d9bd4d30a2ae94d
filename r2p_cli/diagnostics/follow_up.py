"""What casts doubt on a censored time."""

from collections.abc import Iterator

import numpy as np
from msgspec import UNSET

from r2p_cli.diagnostics.shapes.columns import Columns, means_by
from r2p_cli.diagnostics.small_samples import too_rare
from r2p_cli.errors import named
from r2p_cli.findings import Finding, Fix, Reading
from r2p_cli.model.rules import Rules, rule_text
from r2p_cli.study import labels
from r2p_cli.study.follow_up import (
    MOST_UNSEEN,
    NONE,
    are_chained,
    by_arm,
    is_followed,
    record,
    risk_sets,
)
from r2p_cli.study.passes.tally import label_codes
from r2p_cli.study.study import Study

FEWEST_AT_RISK = 10  # one event among fewer takes over a tenth off all that follows
# Rows in which an unrelated column would reach the time. With none, chance is ruled out.
LEAST_CROSSINGS = 15
# Of the rows. A rarer second cause moves a risk by about a point at most.
LEAST_COMPETING = 0.05
SLIPS = 0.02  # of those crossings may be there all the same, as errors in the records
TIES = 0.01  # of the rows may leave on the day that they enter


def shapes(columns: Columns) -> list[Finding]:
    if not columns.study.coding.outcome.survival:
        return []
    return [*third_status(columns.study), *late_entry(columns), *unnamed_spells(columns)]


def checks(study: Study, rules: Rules) -> list[Finding]:
    if not study.coding.outcome.survival:
        return []
    found = [*short_follow_up(study, rules), *few_events(study), *thin_start(study)]
    return [*found, *unmodelled_risks(study)]


def thin_start(study: Study) -> Iterator[Finding]:
    """With delayed entry, the first events may fall among a handful of rows."""
    if not (own := record(study.coding.outcome)).entry:
        return
    for units in map(study.units.take, by_arm(study.units)):
        times, at, at_risk = risk_sets(units, np.ones(len(units)))
        is_early = (np.arange(len(times)) < at_risk.argmax()) & (times <= own.horizon)
        ends = np.bincount(at, units.event | units.competed) > 0
        if (thin := ends & is_early & (at_risk < FEWEST_AT_RISK)).any():
            yield Finding(
                "thin_risk_set",
                f"An event at {times[thin][-1]:g} falls among only {at_risk[thin][-1]:.0f} rows at "
                "risk in its arm, and so moves the whole curve. Start later: keep the rows that "
                f"outlive some early time, and raise {own.entry!r} to it where it is lower.",
                grave=True,
            )
            return
    if (start := study.units.entry.min()) > MOST_UNSEEN * own.horizon:
        message = f"No row enters before {start:g}, so the figures hold for those who get that far."
        yield Finding("late_start", message)


def short_follow_up(study: Study, rules: Rules) -> Iterator[Finding]:
    units, horizon = study.units, record(study.coding.outcome).horizon
    if short := [rule_text(r) for r in rules if not is_followed(units, study.inside(r), horizon)]:
        message = (
            f"In the subgroup {short[0]!r}, follow-up misses much of the time up to the horizon, "
            "so its effect is borrowed from other rows. Choose an earlier --horizon."
        )
        yield Finding("short_follow_up", message, grave=True)


def few_events(study: Study) -> Iterator[Finding]:
    return too_rare(
        study.units.event[study.units.values <= record(study.coding.outcome).horizon].sum()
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


def unmodelled_risks(study: Study) -> Iterator[Finding]:
    """With delayed entry, each row's weight rests on the model of its survival."""
    if not (study.units.entry > 0).any():
        return
    seen = {study.columns[at].name for at in study.modelled}
    doubted = [*study.left_out_as("post_treatment"), *sorted(study.not_adjusted)]
    if names := [
        name for name in dict.fromkeys([*doubted, *sorted(study.covariates.by)]) if name not in seen
    ]:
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
    units, cells = study.units, study.rows.frame[(survival := record(study.coding.outcome)).status]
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
