"""Arms as they were given. Of several treatments at once, each combination is an arm."""

import math
from dataclasses import replace
from itertools import product, zip_longest

import numpy as np
import polars as pl
from msgspec import UNSET

from r2p_cli.axes.kind import Arms, Design, Specification, Supports
from r2p_cli.errors import InputError
from r2p_cli.model.records import Treatment
from r2p_cli.roles import Roles
from r2p_cli.study import labels
from r2p_cli.study.passes.tally import count_values, label_codes
from r2p_cli.tables.options import ColumnKinds
from r2p_cli.tables.table import Table

NONE = "none"


class ByArm(Design):
    def arms(
        self, table: Table, roles: Roles, kinds: ColumnKinds, said: Specification,
        saved: Treatment | None,
    ) -> Arms | None:  # fmt: skip
        return _factorial(table, roles, kinds, said, saved) if roles.factors else None


class NoTreatment(Design):
    flag = "--no-treatment"

    def supports(self, outcome: Supports) -> Supports:
        return replace(outcome, all_rows=False)


def _factorial(
    table: Table, roles: Roles, kinds: ColumnKinds, said: Specification, saved: Treatment | None
) -> Arms:
    counts = count_values(table, {name: kinds[name] for name in roles.factors})
    factors = saved.factors if saved and saved.factors else _factors(counts, roles, said)
    if (count := math.prod(len(each.labels) for each in factors)) > labels.MOST_ARMS:
        raise InputError(
            f"--treatment {roles.treatment} makes {count} arms, and r2p compares at most "
            f"{labels.MOST_ARMS}. List fewer columns, or join some of their values."
        )
    parts = [[p for p in each if p] for each in product(*map(_names, factors))]
    names = ["+".join(each) or NONE for each in parts]
    if len(set(map(labels.key, names))) < len(names):
        raise InputError(f"Two arms of {roles.treatment} would have one name. Rename the columns.")

    def read(batch: pl.DataFrame) -> pl.Series:
        codes = [label_codes(batch[f.column], tuple(map(labels.key, f.labels))) for f in factors]
        shape, is_known = [len(f.labels) for f in factors], np.min(codes, axis=0) >= 0
        places = np.ravel_multi_index(codes, shape, mode="clip")
        return pl.Series([*names, None]).gather(np.where(is_known, places, len(names)))

    places = {name: (f.column, at) for f in factors for at, name in enumerate(_names(f))}
    keys = [(len(own), [places[part] for part in own]) for own in parts]
    order = [name for _, name in sorted(zip(keys, names, strict=True))]
    joint = {name: own for name, own in zip(names, parts, strict=True) if len(own) > 1}
    record = Treatment(str(roles.treatment), order[1], NONE, order, factors=factors, combines=joint)
    return Arms(read, record)


def _factors(counts: pl.DataFrame, roles: Roles, said: Specification) -> list[Treatment]:
    controls = [] if said.control is None else str(said.control).split(",")
    example = ",".join(
        min(labels.keyed(counts[name]).values(), default="") for name in roles.factors
    )
    advice = f"List the untreated values of {roles.treatment} in turn, as in --control {example}."
    if said.treated is not None or len(controls) not in (0, len(roles.factors)):
        raise InputError(f"Every combination of the treatments is compared. {advice}")
    factors = []
    for name, control in zip_longest(roles.factors, controls):
        seen = labels.keyed(counts[name])
        try:
            own = [seen[key] for key in labels.choose_arms(name, seen, None, control)]
        except InputError:
            if controls or not 2 <= len(seen) <= labels.MOST_ARMS:
                raise
            values = labels.listing(seen.values())
            raise InputError(f"The treatment {name!r} has the values {values}. {advice}") from None
        factors.append(Treatment(name, own[1], own[0], own if len(own) > 2 else UNSET))
    return factors


def _names(factor: Treatment) -> list[str]:
    """Of its values, in an arm's name. The control has none, and a yes goes without saying."""
    is_switch = list(map(labels.key, factor.labels)) == ["0", "1"]
    return [
        "",
        *(factor.column if is_switch else f"{factor.column}={v}" for v in factor.labels[1:]),
    ]
