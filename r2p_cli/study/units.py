"""The arm, outcome and cluster of every usable row.

These few narrow arrays are all that is ever held for the whole table. Covariates come in batches.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from r2p_cli.arrays import Floats, Ints, Mask
from r2p_cli.errors import InputError
from r2p_cli.model.records import Outcome, RowCounts, Treatment
from r2p_cli.study import labels
from r2p_cli.study.outcomes import code_outcome
from r2p_cli.study.roles import Roles
from r2p_cli.tables.options import Kind
from r2p_cli.tables.table import Table

MAX_LABELS = 1_000
BATCH_ROWS = 250_000
BATCH_CELLS = 5_000_000
MISSING, OTHER_ARM = -1, -2


@dataclass(frozen=True)
class Units:
    used: Mask  # over the table's rows; every other array is over the used rows
    arm: Ints
    values: Floats  # of the outcome
    cluster: Ints | None
    propensity: Floats | None
    outcome: Outcome
    treatment: Treatment | None
    counts: RowCounts
    lost: Ints  # the rows of each arm that are not used

    def __len__(self) -> int:
        return len(self.arm)

    @property
    def arm_labels(self) -> tuple[str, ...]:
        return (self.treatment.control, self.treatment.treated) if self.treatment else ()

    @property
    def arms(self) -> int:
        return len(self.arm_labels) or 1

    @property
    def clusters(self) -> int:
        return 0 if self.cluster is None else int(self.cluster.max()) + 1

    def batches(
        self, table: Table, wanted: Mapping[str, Kind | None]
    ) -> Iterator[tuple[slice, pl.DataFrame]]:
        """The used rows' covariates, with their place in the arrays."""
        read = done = 0
        for batch in table.batches(wanted, batch_rows(len(wanted))):
            used = self.used[read : read + len(batch)]
            read += len(batch)
            if len(used) < len(batch):
                break
            if count := int(used.sum()):
                yield slice(done, done + count), batch if used.all() else batch.filter(used)
            done += count
        if read != len(self.used):
            raise InputError(f"{table.name} changed while it was being read. Run again.")


def batch_rows(columns: int) -> int:
    return max(min(BATCH_ROWS, BATCH_CELLS // max(columns, 1)), 1)


def read_units(
    table: Table, roles: Roles, treated: Any, control: Any, event: Any, saved: Outcome | None = None
) -> Units:
    """`saved` is a model's record of its outcome, which new rows must then follow."""
    arm_coder, outcome_coder = (
        _Coder(roles.treatment, "treatment"),
        _Coder(roles.outcome, "outcome"),
    )
    raw = _read_columns(table, roles, arm_coder, outcome_coder)
    if not len(raw["outcome"]):
        raise InputError(f"{table.name} has no rows.")
    arm, treatment = np.zeros(len(raw["outcome"]), np.int8), None
    if roles.treatment is not None:
        arm, treatment = _code_arms(raw["arm"], arm_coder, treated, control)
    has_outcome = ~np.isnan(raw["outcome"])
    complete = has_outcome & raw.get("has_cluster", True)
    if "propensity" in raw:
        complete &= ~np.isnan(raw["propensity"])
    used = (arm >= 0) & complete
    counts = RowCounts(
        read=len(used),
        used=int(used.sum()),
        other_arms=int((arm == OTHER_ARM).sum()),
        missing_treatment=int((arm == MISSING).sum()),
        missing_outcome=int(((arm >= 0) & ~has_outcome).sum()),
        missing_design=int(((arm >= 0) & has_outcome & ~complete).sum()),
    )
    values = raw.pop("outcome") if used.all() else raw.pop("outcome")[used]
    texts = list(outcome_coder.seen.values())
    outcome, values = code_outcome(roles.outcome, values, texts, event, saved)
    cluster = _number_clusters(raw["cluster"][used]) if "cluster" in raw else None
    known = _checked_propensity(raw["propensity"][used], roles) if "propensity" in raw else None
    lost = np.bincount(arm[(arm >= 0) & ~complete], minlength=2)
    return Units(used, arm[used], values, cluster, known, outcome, treatment, counts, lost)


class _Coder:
    """Numbers a column's labels in order of appearance, so that no batch's text is kept."""

    def __init__(self, column: str | None, role: str) -> None:
        self.column, self.role = column, role
        self.seen: dict[str, str] = {}

    def code(self, series: pl.Series) -> Ints:
        values = series.drop_nulls().unique(maintain_order=True).head(MAX_LABELS + 1).to_list()
        for value in values:
            self.seen.setdefault(labels.key(value), labels.label(value))
        if max(len(self.seen), len(values)) > MAX_LABELS:
            raise InputError(
                f"The {self.role} column {self.column!r} has over {MAX_LABELS:,} different labels, "
                f"such as {labels.listing(list(self.seen.values())[:3])}. Check --{self.role}."
            )
        if not values:
            return np.full(len(series), MISSING, np.int16)
        numbers = {key: number for number, key in enumerate(self.seen)}
        codes = [numbers[labels.key(value)] for value in values]
        return series.replace_strict(
            values, codes, default=MISSING, return_dtype=pl.Int16
        ).to_numpy()


def _read_columns(
    table: Table, roles: Roles, arm_coder: _Coder, outcome_coder: _Coder
) -> dict[str, Any]:
    wanted = _kinds(table, roles)
    parts: dict[str, list[Any]] = {}
    for batch in table.batches(wanted, batch_rows(len(wanted))):
        if wanted[roles.outcome] == "number":
            arrays: dict[str, Any] = {"outcome": batch[roles.outcome].cast(pl.Float64).to_numpy()}
        else:
            codes = outcome_coder.code(batch[roles.outcome])
            arrays = {"outcome": np.where(codes == MISSING, np.nan, codes)}
        if roles.treatment is not None:
            arrays["arm"] = arm_coder.code(batch[roles.treatment])
        if roles.cluster is not None:
            arrays["cluster"] = batch[roles.cluster].hash().to_numpy()
            arrays["has_cluster"] = batch[roles.cluster].is_not_null().to_numpy()
        if roles.propensity is not None:
            arrays["propensity"] = batch[roles.propensity].cast(pl.Float64).to_numpy()
        for name, array in arrays.items():
            parts.setdefault(name, []).append(array)
    return {name: np.concatenate(parts.pop(name)) for name in list(parts)}


def _kinds(table: Table, roles: Roles) -> dict[str, Kind | None]:
    kinds: dict[str, Kind | None] = {}
    for name in (name for name in (roles.treatment, roles.cluster) if name is not None):
        try:
            kinds |= table.kinds([name])
        except InputError:  # numbers with a stray word are a fault in a covariate, not in labels
            kinds[name] = "text"
    kinds |= table.kinds([roles.outcome])
    for name, kind in kinds.items():
        if kind is None or (name == roles.outcome and kind in ("date", "datetime")):
            raise InputError(
                f"The column {name!r} holds {kind or 'nested value'}s, which cannot serve here. "
                "Pick a column of numbers or labels."
            )
    if roles.propensity is not None:
        kinds[roles.propensity] = "number"
    return kinds


def _code_arms(codes: Ints, coder: _Coder, treated: Any, control: Any) -> tuple[Any, Treatment]:
    chosen = labels.choose_arms(str(coder.column), coder.seen, treated, control)
    arm_of = [chosen.index(key) if key in chosen else OTHER_ARM for key in coder.seen]
    arm = np.array([*arm_of, MISSING], np.int8)[codes]
    return arm, Treatment(str(coder.column), coder.seen[chosen[1]], coder.seen[chosen[0]])


def _number_clusters(hashes: Ints) -> Ints:
    """By first appearance, so that the hash function and the column's type change nothing."""
    _, first, codes = np.unique(hashes, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first)).astype(np.int32)[codes]


def _checked_propensity(propensity: Floats, roles: Roles) -> Floats:
    outside = (propensity <= 0) | (propensity >= 1)
    if outside.any():
        raise InputError(
            f"The propensity column {roles.propensity!r} must lie strictly between 0 and 1, but "
            f"has {propensity[outside][0]:g}. Rows that could get only one arm say nothing about "
            "the effect: remove them, or check --propensity."
        )
    return propensity
