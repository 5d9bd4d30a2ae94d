"""From the tally and the user's flags to the arms and the kind of outcome."""

import dataclasses
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass

import numpy as np
from msgspec import UNSET
from msgspec.structs import replace

from r2p_cli.arrays import Floats
from r2p_cli.axes.kind import Design, Kind, Specification
from r2p_cli.axes.tallies import ArmTally
from r2p_cli.errors import InputError
from r2p_cli.model.records import Counts, Outcome, RowCounts, Treatment
from r2p_cli.study import labels, outcomes
from r2p_cli.study.passes.blocks import with_blocks
from r2p_cli.study.passes.gathering import Gathered, Rows
from r2p_cli.study.passes.tally import Tally, role_kinds, take_tallies
from r2p_cli.study.targets import Target
from r2p_cli.study.units import Coding
from r2p_cli.tables.table import Table


@dataclass(frozen=True)
class OutcomeRows:
    """One outcome, as it was read."""

    coding: Coding
    tally: Tally
    gathered: Gathered


def find_codings(
    table: Table, design: Design, targets: Sequence[Target], saved: Treatment | None = None
) -> tuple[list[Coding], list[Tally]]:
    """In as many passes as one outcome takes. New rows must follow the `saved` arms."""
    first = targets[0]
    kinds = {name: kind for own in targets for name, kind in role_kinds(table, own.roles).items()}
    arms = design.arms(table, first.roles, kinds, first.said, saved)
    roles = [each.roles for each in targets]
    if arms:
        cluster = first.roles.cluster or arms.cluster
        roles = [dataclasses.replace(own, read_arms=arms.read, cluster=cluster) for own in roles]
    studied = [Kind(each.type, copy(design)) for each in targets]
    tallies = take_tallies(table, kinds, list(zip(roles, studied, strict=True)))
    keys, treatment = (
        (_keys(arms.record, tallies[0]), arms.record)
        if arms
        else _arms(first.roles.treatment, tallies[0], first.said, saved.labels if saved else ())
    )
    if treatment and first.said.estimand != "all":
        treatment = _on_population(treatment, first)
    codings = [
        Coding(
            kind=kind,
            roles=own,
            kinds={name: kinds[name] for name in own.columns},
            keys=keys,
            treatment=treatment,
            outcome=_outcome(table, target, tally.pooled(keys), kinds[own.outcome] == "number"),
        )
        for target, kind, own, tally in zip(targets, studied, roles, tallies, strict=True)
    ]
    return with_blocks(table, codings), tallies


def _on_population(treatment: Treatment, target: Target) -> Treatment:
    if target.roles.propensity and len(treatment.labels) > 2:
        raise InputError(
            "--estimand needs each row's chance of every arm, and with several arms --propensity "
            "holds only that of its own. Pass --propensity estimate, or compare two arms."
        )
    return replace(treatment, estimand=target.said.estimand)


def _outcome(table: Table, target: Target, tally: ArmTally, is_number: bool) -> Outcome:
    roles, said = target.roles, target.said
    if target.saved:
        outcomes.check_as_saved(roles.outcome, tally, is_number, target.saved)
        return target.saved
    outcome = target.type.describe(table, roles, tally, is_number, said)
    count = outcome.count or (Counts(roles.count, False) if roles.count else UNSET)
    fill = UNSET if said.fill is None else said.fill
    return replace(outcome, weights=roles.weights or UNSET, count=count, fill=fill)


def count_rows(tally: Tally, coding: Coding, used: int) -> RowCounts:
    own, assigned = tally.pooled(coding.keys), sum(arm.rows for arm in tally.arms.values())
    return RowCounts(
        read=round(tally.read),
        used=used,
        other_arms=round(assigned - own.rows),
        missing_treatment=round(tally.read - assigned),
        missing_outcome=round(own.rows - own.with_outcome),
        missing_design=round(own.with_outcome - own.used),
        outside_overlap=round(own.used) - used,
    )


def _keys(record: Treatment, tally: Tally) -> tuple[str, ...]:
    if absent := [each for each in record.labels if labels.key(each) not in tally.arms]:
        arms = labels.listing(absent)
        raise InputError(f"No row is in the arm {arms} of {record.column!r}. Check --treatment.")
    return tuple(map(labels.key, record.labels))


def _arms(
    column: str | None, tally: Tally, said: Specification, saved: tuple[str, ...]
) -> tuple[tuple[str, ...], Treatment | None]:
    if column is None:
        return ("",), None
    seen = {key: arm.label for key, arm in tally.arms.items()}
    if len(saved) > 2:
        keys = tuple(labels.find(column, seen, label, "the model's label") for label in saved)
    else:
        keys = labels.choose_arms(column, seen, said.treated, said.control)
    names = list(saved) if len(saved) > 2 else [seen[key] for key in keys]
    return keys, Treatment(column, names[1], names[0], names if len(names) > 2 else UNSET)


def settle_outcome(read: OutcomeRows, cap: str | float | None) -> OutcomeRows:
    """A percentile needs the outcome's distribution, which the sample shows."""
    coding, gathered, units = read.coding, read.gathered, read.gathered.used.units
    outcome = coding.kind.outcome.settle(coding.outcome, units)
    if cap is not None:
        outcome = replace(outcome, cap=(limit := _cap(cap, outcome, units.values)))
        units = dataclasses.replace(units, values=np.minimum(units.values, limit))
        gathered = dataclasses.replace(gathered, used=Rows(units, gathered.used.frame))
    return OutcomeRows(dataclasses.replace(coding, outcome=outcome), read.tally, gathered)


def _cap(given: str | float, outcome: Outcome, values: Floats) -> float:
    text = str(given).strip().lower()
    is_percentile = text.endswith("%") or text.startswith("p")
    try:
        cap = float(text.strip("p%"))
    except ValueError:
        cap = np.nan
    if not np.isfinite(cap) or (is_percentile and not 50 <= cap <= 100):
        raise InputError(f"--cap must be a value, or a percentile from 50% to 100%, not {given!r}.")
    if outcome.binary:
        raise InputError(f"The outcome {outcome.column!r} is yes or no, so drop --cap.")
    if is_percentile:
        cap = float(np.percentile(values, cap, method="higher"))
    if cap <= values.min():
        raise InputError(f"--cap {given} leaves every outcome the same. Choose a higher one.")
    if 0.5 < cap < 1 and not is_percentile and np.mean(values > 1) > 0.5:
        raise InputError(f"--cap {given} caps most rows. For a percentile, write {100 * cap:g}%.")
    return cap
