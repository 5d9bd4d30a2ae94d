"""What the rows say of the covariates that the user did not name. Names play no part."""

from collections.abc import Collection

import numpy as np

from r2p_cli.study.assignment.overlap import one_arm_strata
from r2p_cli.study.assignment.propensities import LEVEL
from r2p_cli.study.covariates.copies import copies_outcome
from r2p_cli.study.study import Study

# Of the treated. A rarer value could be absent from the controls by chance or by selection.
UPTAKE_SHARE = 0.1

IMBALANCED = "the arms differ in it"
RESTATES = "the outcome can be all but read from it"
UPTAKE = "it varies only among the treated"


def single_facts(study: Study) -> dict[str, str]:
    """Each column that an honest covariate of a randomized experiment could not be, and why."""
    one_arm = unnamed(study, [each.column for each in one_arm_strata(study.sample)])
    return (
        dict.fromkeys(imbalanced(study) + one_arm, IMBALANCED)
        | dict.fromkeys(uptake(study), UPTAKE)
        | dict.fromkeys(copies(study), RESTATES)
    )


def imbalanced(study: Study) -> list[str]:
    """The worst first."""
    ranked = np.argsort(study.imbalance, kind="stable")
    return unnamed(study, ranked[study.imbalance[ranked] * len(ranked) <= LEVEL].tolist())


def copies(study: Study) -> list[str]:
    sample, is_binary = study.sample, study.coding.outcome.binary
    columns = zip(study.columns, sample.features.values.T, sample.features.levels, strict=True)
    return [
        column.name
        for column, values, levels in columns
        if column.name not in study.covariates.vouched
        and (
            copies_outcome(values, levels, sample.outcome, sample.arm, is_binary)
            or (not levels and study.coding.kind.outcome.is_restated(values, study.units))
        )
    ]


def uptake(study: Study) -> list[str]:
    """Constant among the controls, and not among many of the treated."""
    is_control, found = study.units.arm == 0, []
    glance = np.flatnonzero(is_control)[:100]
    seen = study.sample.features.values[glance]
    steady = ((seen == seen[:1]) | np.isnan(seen)).all(axis=0)  # rules out most columns at once
    for name in unnamed(study, np.flatnonzero(steady).tolist()):
        cells = study.rows.frame[name]
        if cells.gather(glance).n_unique() == len(usual := cells.gather(glance[:1])):
            marked = cells.ne_missing(usual).to_numpy()
            share = marked[~is_control].mean()
            is_chance = (1 - marked.mean()) ** is_control.sum() * len(study.columns) > LEVEL
            if not marked[is_control].any() and share >= UPTAKE_SHARE and not is_chance:
                found.append(name)
    return found


def unnamed(study: Study, places: Collection[int]) -> list[str]:
    names = dict.fromkeys(study.columns[at].name for at in places)
    return [name for name in names if name not in study.covariates.vouched]


def places(study: Study, names: Collection[str]) -> set[int]:
    return {at for at, column in enumerate(study.columns) if column.name in names}
