"""Grow: from the scores of one outcome to its tree."""

from r2p_cli.search.discover import Discovery, discover
from r2p_cli.search.useful import grow_on
from r2p_cli.workflow.stages.score import ScoredStudy


def grow(scored: ScoredStudy, outcome: int = 0) -> Discovery:
    own = scored.outcomes[outcome]
    found = discover(own.crossed, own.plan, scored.rest.searched(outcome))
    return grow_on(own.study.sample, own.plan, found, scored.rest.grid)
