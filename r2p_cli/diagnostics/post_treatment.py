"""Columns that may have been measured after treatment. They stay in, with a warning."""

import numpy as np

from r2p_cli.arrays import Floats
from r2p_cli.errors import Notice
from r2p_cli.partition.binning import bin_column
from r2p_cli.study.assignment import LEVEL
from r2p_cli.study.flags import flag_with
from r2p_cli.study.study import Study

COPY_CORRELATION = 0.95
SURE_ROWS = 20


def imbalanced_columns(study: Study) -> list[Notice]:
    differs = zip(study.columns, study.balance * len(study.balance) <= LEVEL, strict=True)
    names = [column.name for column, flag in differs if flag and column.name not in study.vouched]
    return [_post_treatment(names)] if names else []


def outcome_copies(study: Study) -> list[Notice]:
    features, outcome = study.sample.features, study.units.outcome
    names = [
        column.name
        for column, values, levels in zip(
            study.columns, features.values.T, features.levels, strict=True
        )
        if column.name not in study.vouched
        and _copies(values, levels, study.sample.outcome, outcome.binary)
    ]
    return [_copy(names, outcome.column)] if names else []


def _post_treatment(names: list[str]) -> Notice:
    quoted, it = ", ".join(map(repr, names)), "it" if len(names) == 1 else "they"
    return Notice(
        "possible_post_treatment",
        f"The arms differ in {quoted}, and the data cannot tell why. If {it} came after the "
        f"treatment, these results are biased: fit again with {flag_with('--exclude', names)}. "
        f"If {it} came before, and may have steered who was treated, confirm with "
        f"{flag_with('--keep', names)}. A later measurement can also look balanced, so it is "
        "safest to list the columns from before the treatment with --features.",
    )


def _copy(names: list[str], outcome: str) -> Notice:
    quoted, it = ", ".join(map(repr, names)), "it" if len(names) == 1 else "they"
    return Notice(
        "copies_outcome",
        f"The outcome {outcome!r} can be all but read from {quoted}. If {it} came after the "
        f"treatment, these results are biased: fit again with {flag_with('--exclude', names)}. "
        f"If {it} came before, as a baseline reading does, confirm with "
        f"{flag_with('--keep', names)}.",
    )


def _copies(values: Floats, levels: int, outcome: Floats, binary: bool) -> bool:
    present = ~np.isnan(values)
    if not levels and present.sum() >= SURE_ROWS:
        first, second = values[present], outcome[present]
        if (
            first.std() > 0 < second.std()
            and abs(np.corrcoef(first, second)[0, 1]) >= COPY_CORRELATION
        ):
            return True
    return (
        _implies_event(values, levels, outcome)
        if binary
        else _shares_zeros(values, levels, outcome)
    )


def _implies_event(values: Floats, levels: int, outcome: Floats) -> bool:
    """Whether rows off the column's usual value have the rarer outcome: a sale needs a visit."""
    rarer = outcome == float(outcome.mean() < 0.5)
    codes = bin_column(values, levels).codes
    unusual = codes != np.bincount(codes[~rarer]).argmax()
    return bool(unusual.sum() >= SURE_ROWS and rarer[unusual].mean() >= 0.99)


def _shares_zeros(values: Floats, levels: int, outcome: Floats) -> bool:
    """Whether a mostly-zero outcome is zero exactly where the column is: spend needs a sale."""
    nonzero, marked = outcome != 0, np.nan_to_num(values) != 0
    if levels > 3 or not SURE_ROWS <= nonzero.sum() <= len(outcome) / 2:
        return False
    return bool((nonzero != marked).sum() <= 0.02 * nonzero.sum())
