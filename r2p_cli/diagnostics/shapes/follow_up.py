"""Survival times that are more than a time and a status: late entry, and competing events."""

from collections.abc import Iterator

import numpy as np

from r2p_cli.diagnostics.findings import Finding, Fix, Reading
from r2p_cli.diagnostics.shapes.columns import Columns, means_by
from r2p_cli.study import labels
from r2p_cli.study.passes.tally import label_codes
from r2p_cli.study.study import Study

# Rows in which an unrelated column would reach the time. With none, chance is ruled out.
LEAST_CROSSINGS = 15
# Of the rows. A rarer second cause moves a risk by about a point at most.
LEAST_COMPETING = 0.05
TIES = 0.01  # of the rows may leave on the day that they enter


def late_entry(columns: Columns) -> Iterator[Finding]:
    """The time of a relapse never passes that of death either, but it often equals it."""
    times = columns.study.units.values
    for name, amount in columns.amounts.items() if columns.study.coding.outcome.survival else ():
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
    if not (survival := study.coding.outcome.survival):
        return
    units, cells = study.units, study.rows.frame[survival.status]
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
