"""How far rows were followed: their curves, and what casts doubt on a censored time."""

from collections.abc import Iterator, Sequence
from typing import cast

import numpy as np

from r2p_cli.arrays import Floats
from r2p_cli.diagnostics.findings import Finding, Fix, Reading
from r2p_cli.diagnostics.shapes.columns import Columns, means_by
from r2p_cli.diagnostics.small_samples import too_rare
from r2p_cli.model.records import CURVE_STEPS, Survival
from r2p_cli.model.rules import Condition, Rules, rule_text
from r2p_cli.study import labels
from r2p_cli.study.matching import match
from r2p_cli.study.passes.tally import label_codes
from r2p_cli.study.study import Study
from r2p_cli.study.units import Coding, Units

MOST_UNSEEN = 0.1  # of the area under a curve that never fell: the most that a guess may move it
# Rows in which an unrelated column would reach the time. With none, chance is ruled out.
LEAST_CROSSINGS = 15
# Of the rows. A rarer second cause moves a risk by about a point at most.
LEAST_COMPETING = 0.05
TIES = 0.01  # of the rows may leave on the day that they enter


def record(coding: Coding) -> Survival:
    return cast(Survival, coding.outcome.survival)


def curves(study: Study, rule: Sequence[Condition], weights: Floats) -> Iterator[list[float]]:
    inside, horizon = match(study.rows.frame, [rule]) == 0, record(study.coding).horizon
    for arm in range(study.coding.arms):
        own = np.flatnonzero(inside & (study.units.arm == arm))
        yield _curve(study.units.take(own), weights[own], horizon) if len(own) else [1.0]


def _curve(units: Units, weights: Floats, horizon: float) -> list[float]:
    """Kaplan-Meier, at even steps from 0 to the horizon or to the end of these rows' follow-up."""
    times, at = np.unique(units.values, return_inverse=True)
    at_risk = np.bincount(at, weights)[::-1].cumsum()[::-1]
    surviving = np.cumprod(np.maximum(1 - np.bincount(at, weights * units.other(0)) / at_risk, 0))
    grid = np.linspace(0, horizon, CURVE_STEPS + 1)
    grid = grid[grid <= times[-1]] if surviving[-1] > 0 else grid
    return np.append(1.0, surviving)[np.searchsorted(times, grid, "right")].round(4).tolist()


def is_followed(study: Study, rule: Sequence[Condition]) -> bool:
    own = curves(study, rule, np.ones(len(study.units)))
    return all(each[-1] * (1 - len(each) / (CURVE_STEPS + 1)) <= MOST_UNSEEN for each in own)


def short_follow_up(study: Study, rules: Rules) -> Iterator[Finding]:
    if short := [rule_text(rule) for rule in rules if not is_followed(study, rule)]:
        message = (
            f"In the subgroup {short[0]!r}, follow-up ends well before the horizon, so its effect "
            "is borrowed from other rows. Choose an earlier --horizon."
        )
        yield Finding("short_follow_up", message, grave=True)


def few_events(study: Study) -> Iterator[Finding]:
    return too_rare(study.units.other(0)[study.units.values <= record(study.coding).horizon].sum())


def late_entry(columns: Columns) -> Iterator[Finding]:
    """The time of a relapse never passes that of death either, but it often equals it."""
    times = columns.study.units.values
    for name, amount in columns.amounts.items():
        if (amount > times).any() or np.mean(amount == times) > TIES:
            continue
        if np.searchsorted(np.sort(times), amount).mean() >= LEAST_CROSSINGS:
            readings = (
                Reading("If it is no time of entry, but a later event's", Fix(exclude=(name,))),
            )
            yield Finding(
                "late_entry",
                f"{name!r} never exceeds the outcome, and looks like a time of entry, or the start "
                "of a start and stop row. No one can be seen to have the event before they enter, "
                "so survival looks longer than it is, and false subgroups appear. r2p takes no "
                "time of entry: give it one row a person, with the time counted from their entry.",
                not columns.is_dismissed(name),
                () if columns.is_dismissed(name) else readings,
            )
            return


def third_status(study: Study) -> Iterator[Finding]:
    units, cells = study.units, study.rows.frame[(survival := record(study.coding)).status]
    seen = labels.keyed(cells.unique().sort())
    seen.pop(labels.key(survival.event), None)
    if len(seen) < 2:
        return
    codes = label_codes(cells, tuple(seen))
    # The value of those who were followed longest is the likeliest to mean "still being followed".
    followed = max(range(len(seen)), key=lambda code: np.median(units.values[codes == code]))
    competes = (codes >= 0) & (codes != followed) & (units.values < survival.horizon)
    others = [label for code, label in enumerate(seen.values()) if code != followed]
    shares = " and ".join(f"{share:.0%}" for share in means_by(units.arm, 1 * competes))
    yield Finding(
        "competing_events",
        f"The status {survival.status!r} also has {labels.listing(others)}, in {shares} of the "
        "arms' rows. That was taken as censored, as if the event could still come later. If it "
        "rules the event out, as death does, the effect can be wrong even in its sign: set those "
        "rows' times past the horizon. If it does not, recode the status to two values.",
        grave=bool(competes.mean() >= LEAST_COMPETING),
    )
