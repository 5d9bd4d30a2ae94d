"""What a randomized experiment does with covariates that may have come after the treatment.

Leaving a column out of the search can lose the finding, so that takes a fact. Leaving a balanced
one out of the adjustment costs only precision, so doubt is enough. One in which the arms differ is
left out too, and `diagnostics.arms` asks about it.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from r2p_cli.arrays import Floats
from r2p_cli.estimators.base import Sample
from r2p_cli.model.records import LeftOut
from r2p_cli.study.assignment.expected import as_selected
from r2p_cli.study.assignment.strata import is_mixed
from r2p_cli.study.covariates.attribution import Attribution
from r2p_cli.study.covariates.departure import departure_of
from r2p_cli.study.covariates.facts import RESTATES, imbalanced, places, single_facts
from r2p_cli.study.covariates.hints import is_stratum
from r2p_cli.study.encoding import encode
from r2p_cli.study.study import Study


def choose_covariates(study: Study) -> Study:
    facts = single_facts(study)
    close = {name for name, fact in facts.items() if fact == RESTATES} - set(imbalanced(study))
    readings = sorted(name for name in close & study.hints.early if not is_stratum(name))
    later = [LeftOut(name, "post_treatment", facts[name]) for name in facts if name not in readings]
    study = replace(_without(study, later, set(readings)), readings=tuple(readings))
    if later or _act_together(study):
        return distrust(study)
    return replace(study, not_adjusted=frozenset(_hinted_late(study)))


def distrust(study: Study) -> Study:
    """A table with some later columns may have others, which no test can tell from honest ones."""
    names = {column.name for column in study.columns} - study.presumed_early
    return replace(study, not_adjusted=study.not_adjusted | names, shows_later_columns=True)


def is_too_trusting(study: Study, predicted: Floats) -> bool:
    """Whether the fitted estimator shows later columns that the quick model before it missed."""
    is_open = bool(set(study.modelled) - places(study, study.presumed_early))
    return (
        is_open
        and not study.shows_later_columns
        and departure_of(as_selected(study), predicted).is_suspect
    )


def _act_together(study: Study) -> bool:
    """Whether several columns restate the outcome, or carry the effect, though none does alone."""
    trusted = places(study, study.presumed_early)
    return len(trusted) < len(study.columns) and any(
        Attribution(pair).culprits(trusted, ()) for _, pair in as_selected(study).pairs()
    )


def _hinted_late(study: Study) -> set[str]:
    """A place in the file is so weak a hint that it counts only if the answer depends on it."""
    hints, vouched = study.hints, study.covariates.vouched
    hinted = places(study, (hints.late | hints.trailing) - vouched)
    matter = bool(hinted) and any(
        Attribution(view).late_that_matter(hinted)
        for _, pair in study.sample.pairs()
        for view in (pair, *_within_clusters(pair))
    )
    return {
        study.columns[at].name for at in hinted if matter or study.columns[at].name in hints.late
    }


def _within_clusters(pair: Sample) -> Iterator[Sample]:
    """The levels of clusters with both arms cancel from the effect, but can drown a column."""
    if pair.cluster is None:
        return
    cluster = np.unique(pair.cluster, return_inverse=True)[1]
    if is_mixed(cluster, pair.arm).mean() > 0.5:
        rest = (
            pair.outcome - (np.bincount(pair.arm, pair.outcome) / np.bincount(pair.arm))[pair.arm]
        )
        levels = np.bincount(cluster, rest) / np.bincount(cluster)
        yield replace(pair, outcome=pair.outcome - levels[cluster])


def _without(study: Study, later: list[LeftOut], readings: set[str]) -> Study:
    """The `readings` are only adjusted for, so they move to the end."""
    if not later and not readings:
        return study
    gone, adjust = {each.column for each in later}, study.covariates.adjust | readings
    kept = [at for at, column in enumerate(study.columns) if column.name not in gone]
    kept.sort(key=lambda at: study.columns[at].name in adjust)
    columns = [study.columns[at] for at in kept]
    return replace(
        study,
        columns=columns,
        sample=replace(study.sample, features=encode(study.rows.frame, columns)),
        balance=study.balance[kept],
        imbalance=study.imbalance[kept],
        left_out=study.left_out + later,
        covariates=replace(study.covariates, adjust=adjust),
    )
