"""A time that may be censored, with a status that says whether it ended in the event."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
import polars as pl
from msgspec import UNSET, structs

from r2p_cli.arrays import Floats, Mask
from r2p_cli.axes.kind import OutcomeType, Specification, Supports
from r2p_cli.axes.tallies import ArmTally, Fault
from r2p_cli.axes.units import Response, Units
from r2p_cli.binning import roundest
from r2p_cli.errors import InputError
from r2p_cli.estimators.base import Sample
from r2p_cli.kinds.outcomes import censoring
from r2p_cli.kinds.outcomes.spells import join_spells
from r2p_cli.model.records import Arm, Outcome, Survival
from r2p_cli.roles import Roles
from r2p_cli.study import follow_up, labels
from r2p_cli.study.covariates import hints
from r2p_cli.study.outcomes import describe_amount
from r2p_cli.study.passes.tally import negative, numbers
from r2p_cli.study.units import has_label
from r2p_cli.tables.options import ColumnKinds
from r2p_cli.tables.table import Table

FOLLOWED_SHARE, FOLLOWED_ROWS = 0.1, 5  # of each arm: with fewer at risk, a curve is mostly noise
SAME_TIMES = 0.25  # of the rows, beyond chance: no baseline trait comes near that
_NO_EVENT_WORDS = {"censored", "censor", "alive", "living", "no event", "none"}


class CensoredTime(OutcomeType):
    supports = Supports(individuals=False)

    def reshape(
        self, table: Table, roles: Roles, kinds: ColumnKinds, said: Specification,
        others: Sequence[str],
    ) -> Table:  # fmt: skip
        def ends(cells: pl.Series) -> Mask:
            event, competing, _ = _statuses(cells.name, cells.drop_nulls().unique(), said)
            return has_label(cells, event, *competing)

        is_grouped = roles.entry and (roles.cluster or len(roles.strata) == 1)
        return join_spells(table, roles, kinds, ends, others) if is_grouped else table

    def faults(self, batch: pl.DataFrame, roles: Roles) -> Iterator[Fault]:
        if batch[roles.outcome].dtype.is_numeric():
            yield negative(batch, roles.outcome, "--status", "times")
            if roles.entry:
                yield negative(batch, roles.entry, "--entry", "times")
                is_late = numbers(batch, roles.entry) > numbers(batch, roles.outcome)
                yield Fault(is_late, roles.entry, f"--entry must not come after {roles.outcome!r}")

    def describe(
        self, table: Table, roles: Roles, tally: ArmTally, is_number: bool, said: Specification
    ) -> Outcome:
        amount = describe_amount(roles.outcome, tally, is_number, "--status")
        column, horizon = str(roles.status), said.horizon
        event, competing, censored = _statuses(column, tally.statuses, said)
        own = Survival(column, event, horizon or 0.0, said.measure, bool(horizon))
        own.censored, own.competing = censored or UNSET, competing if said.competing else UNSET
        own.entry = roles.entry or UNSET
        return structs.replace(amount, survival=own)

    def read(self, units: Units, batch: pl.DataFrame, roles: Roles, outcome: Outcome) -> Units:
        own, cells = follow_up.record(outcome), batch[str(roles.status)]
        event, competed = has_label(cells, own.event), has_label(cells, *own.competing or ())
        entry = numbers(batch, roles.entry) if own.entry else np.full(len(batch), -np.inf)
        was_seen = entry < units.values  # one who leaves on entering was never at risk
        ends = event & was_seen, competed & was_seen
        return replace(units, follow_up=np.column_stack([*ends, entry]))

    def settle(self, outcome: Outcome, units: Units) -> Outcome:
        horizon = _horizon(units, (own := follow_up.record(outcome)).horizon)
        _check_events(units, own, horizon)
        return structs.replace(outcome, survival=structs.replace(own, horizon=horizon))

    def check_new_rows(self, outcome: Outcome, tally: ArmTally, units: Units) -> None:
        _check_status(labels.keyed(tally.statuses), own := follow_up.record(outcome))
        if own.horizon > (longest := _longest(units)):
            raise InputError(
                f"The model's horizon, {own.horizon:g}, is past the new rows' follow-up, which "
                f"ends at {longest:g} in one arm. Evaluate when they have been followed that far, "
                "or fit the model again to an earlier horizon."
            )

    def response(self, outcome: Outcome, units: Units) -> Response:
        return censoring.kaplan_meier(units, follow_up.record(outcome))

    def adjusted(self, plain: Response, units: Units, sample: Sample) -> tuple[Response, Floats]:
        return censoring.adjust_for_covariates(cast(censoring.Censoring, plain), units, sample)

    def selection(self, units: Units) -> Floats | None:
        return units.entry if (units.entry > 0).any() else None

    def is_restated(self, values: Floats, units: Units) -> bool:
        """The time to another event, or the last contact, is often the very same time."""
        times = (units.values, units.values - units.entry)
        return any(
            np.mean(values == t) - np.mean(np.roll(values, len(t) // 2) == t) > SAME_TIMES
            for t in times
        )

    def is_measurable(self, outcome: Outcome, units: Units, inside: Callable[[], Mask]) -> bool:
        return follow_up.is_followed(units, inside(), follow_up.record(outcome).horizon)

    def describe_arms(
        self, arms: list[Arm], outcome: Outcome, units: Units, weights: Floats,
        inside: Callable[[], Mask],
    ) -> None:  # fmt: skip
        rows, horizon = inside(), follow_up.record(outcome).horizon
        curves = follow_up.curves(units, rows, weights, horizon)
        at_risk = follow_up.numbers_at_risk(units, rows, horizon)
        for arm, curve, counts in zip(arms, curves, at_risk, strict=True):
            arm.survival_curve, arm.at_risk = curve, counts


def _statuses(
    column: str, values: Iterable[Any], said: Specification
) -> tuple[str, list[str], list[str]]:
    """The event, those that compete with it, and the rest."""
    competing = _competing(column, seen := labels.keyed(values), said)
    event = seen.pop(_event_key(column, seen, said.event, bool(competing)))
    return event, competing, sorted(seen.values())


def _competing(column: str, seen: dict[str, str], said: Specification) -> list[str]:
    """Takes them out of `seen`."""
    if list(map(labels.key, said.competing)) == [follow_up.NONE] and follow_up.NONE not in seen:
        return []
    items = (x if labels.key(x) in seen else x.split(",") for x in said.competing)
    given = [each for item in items for each in ([item] if isinstance(item, str) else item)]
    keys = dict.fromkeys(labels.find(column, seen, each, "--competing") for each in given)
    if said.event is not None and labels.key(said.event) in keys:
        raise InputError("--event and --competing name the same value. Name different ones.")
    return [seen.pop(key) for key in keys]


def _event_key(column: str, seen: dict[str, str], given: Any, competes: bool) -> str:
    if given is not None:
        return labels.find(column, seen, given, "--event")
    if len(seen) == 2 and len(quiet := seen.keys() & _NO_EVENT_WORDS) == 1:
        return (seen.keys() - quiet).pop()
    # Beside a competing 0, a 1 and a 2 could each be the event.
    usual = [{"0", "1"}] if competes else [{"0", "1"}, {"1", "2"}, {"f", "t"}]
    if seen.keys() in usual and not hints.may_mark_censoring(column):
        return max(seen)
    raise InputError(
        f"The status {column!r} has the values {labels.listing(seen.values())}, and it is not "
        "clear which is the event. Say so with --event VALUE; any other value is then censored."
    )


def _check_status(seen: dict[str, str], saved: Survival) -> None:
    event = labels.key(saved.event)
    if known := [*(saved.censored or ()), *(saved.competing or ())]:
        fits = seen.keys() <= {event, *map(labels.key, known)}
    else:  # only the event is on record, and beside a 2 alone, a 1 usually means censored
        fits = (event, seen.keys()) != ("1", {"1", "2"})
    if not fits or event not in seen:
        others = f" and {labels.listing(saved.censored)} for censoring" if saved.censored else ""
        fix = "" if saved.censored or fits else ", with 0 for censoring"
        raise InputError(
            f"The status {saved.status!r} has the values {labels.listing(seen.values())}, but the "
            f"model was fitted on {saved.event!r} for the event{others}. Code it the same way{fix}."
        )


def _check_events(units: Units, own: Survival, horizon: float) -> None:
    """With none, the scores differ only by rounding, in which a search would find subgroups."""
    first = units.values[units.event].min(initial=np.inf)
    if first < horizon or (first == horizon and own.measure == "risk"):
        return
    advice = f"The first is at {first:g}: choose a later --horizon."
    raise InputError(
        f"No event falls before the horizon, {horizon:g}, so there is nothing to compare. "
        + (advice if first < _longest(units) else "Check --status and --event.")
    )


def _longest(units: Units) -> float:
    """The time to which every arm has a row that was followed."""
    return min(float(units.values[units.arm == arm].max()) for arm in np.unique(units.arm))


def _horizon(units: Units, given: float) -> float:
    """A round time to which enough of each arm was followed, unless one is given."""
    by_arm = [np.sort(units.values[units.arm == arm]) for arm in np.unique(units.arm)]
    supported = min(own[-max(round(FOLLOWED_SHARE * len(own)), FOLLOWED_ROWS)] for own in by_arm)
    if supported <= 0:
        raise InputError("Nearly all times are 0, so there is no follow-up. Check --outcome.")
    default = float(roundest(np.array([0.85 * supported]), np.array([supported]))[0])
    if given > (longest := _longest(units)):
        raise InputError(
            f"--horizon {given:g} is past the follow-up, which ends at {longest:g} in one arm: "
            f"nothing is known beyond that. Try --horizon {default:g}."
        )
    return given or default
