"""From a study as it was read to one whose arms can be compared."""

from dataclasses import replace

import numpy as np
from msgspec import structs

from r2p_cli.arrays import Mask
from r2p_cli.study import sample_size
from r2p_cli.study.assignment.expected import is_selected_by_denominator
from r2p_cli.study.assignment.propensities import LEVEL, Steering
from r2p_cli.study.coding import OutcomeRows
from r2p_cli.study.covariates.choice import choose_covariates
from r2p_cli.study.covariates.facts import copies, places
from r2p_cli.study.encoding import encode
from r2p_cli.study.passes.sampling import uniform
from r2p_cli.study.passes.summary import ColumnSummary
from r2p_cli.study.study import Study
from r2p_cli.tables.table import Table
from r2p_cli.workflow.experiment import adjust_response, alongside, keep_rows, make_comparable


def make_ready(table: Table, study: Study) -> Study:
    """Choose the covariates, and make the arms comparable."""
    if study.design == "randomized":
        study = choose_covariates(study)
    study = make_comparable(table, study, _steering(study), _restrict)
    if not study.discovery.all():
        sample_size.check_halves(study.sample.arm, study.sample.cluster, study.discovery)
    return adjust_response(study, study.modelled)


def make_other_ready(table: Table, first: Study, other: OutcomeRows) -> Study | None:
    """It holds out the rows, or clusters, that the first outcome does."""
    if (study := alongside(table, first, other, _steering(first))) is None:
        return None
    if not study.rows.is_like(first.rows):
        study = replace(study, discovery=_discovery(study, first))
    arm, cluster = study.units.arm, study.sample.cluster
    if not sample_size.can_estimate(arm, cluster, study.discovery, study.coding.arms):
        return None
    study = replace(study, others=(), not_adjusted=study.not_adjusted | set(copies(study)))
    return adjust_response(study, study.modelled)


def _discovery(study: Study, first: Study) -> Mask:
    """Rows that lack the first outcome are held out at its rate, or the rest would be selected."""
    own, its = (u.row if u.cluster is None else u.cluster for u in (study.units, first.units))
    is_drawn = uniform(own, first.sample.seed) < 1 - first.discovery.mean()
    return ~np.where(np.isin(own, its), np.isin(own, its[~first.discovery]), is_drawn)


def _steering(study: Study) -> Steering:
    """In a randomized experiment, only the user can say that a column came first."""
    if study.roles.block and study.design == "randomized":
        # The blocks settle the chances, unless the arms differ within them in a column of --adjust.
        named = sorted(places(study, study.covariates.adjust))
        return Steering(named, is_certain=bool((study.balance[named] * len(named) <= LEVEL).any()))
    is_open = (
        study.design != "randomized" or study.coding.kind.outcome.selection(study.units) is not None
    )
    known = study.covariates.vouched
    columns = [at for at in study.modelled if is_open or study.columns[at].name in known]
    is_drawn = not study.covariates.adjust and study.design != "observational"
    if is_drawn and is_selected_by_denominator(study, study.imbalance):
        columns = []
    return Steering(columns, is_certain=study.design == "observational")


def _restrict(study: Study, kept: Mask) -> Study:
    """A category that was set aside must not appear in a rule, as if its effect were known."""
    study = replace(keep_rows(study, kept), discovery=study.discovery[kept])
    if not study.drawn.is_whole or not study.columns:
        return study
    summary, frame = ColumnSummary(), study.rows.frame
    summary.add(study.sample.features.frame)
    present = {c.name: set(frame[c.name].unique()) for c in study.columns if c.levels}
    columns = [
        structs.replace(c, levels=[each for each in c.levels if each in present[c.name]])
        if c.levels
        else c
        for c in study.columns
    ]
    return replace(
        study,
        summary=summary,
        columns=columns,
        sample=replace(study.sample, features=encode(frame, columns)),
    )
