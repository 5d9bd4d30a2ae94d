"""How a study's rows go into the tables of events, from which its hazard or odds ratios come."""

from dataclasses import dataclass, replace

import numpy as np

from r2p_cli.arrays import Floats, Mask
from r2p_cli.inference.ratios.event_table import EventTable, time_grid
from r2p_cli.inference.scores import Scores
from r2p_cli.inference.sums import Sums
from r2p_cli.scoring.scorer import ScoredRows
from r2p_cli.study.study import Experiment

# A large table's sums must not grow with its rows. So its times are rounded, as little as leaves
# about so many lines, and its clusters are pooled: a standard error from so many is right to 2%.
MOST_LINES, FEWEST_TIMES, MOST_TIMES, MOST_CLUSTERS = 200_000, 100, 2_000, 1_024


@dataclass(frozen=True, kw_only=True)
class Tabulation:
    times: Floats | None  # to round up to
    is_large: bool
    uses_propensities: bool  # strata make up for the chances in blocks
    is_robust: bool
    pools_clusters: bool

    @classmethod
    def of(cls, study: Experiment, scores: Scores) -> "Tabulation | None":
        """None where the study has no such ratio. `scores` are of its rows in memory."""
        coding, is_large = study.coding, not study.drawn.is_whole
        if not coding.has_event_ratio:
            return None
        uses_propensities = bool(
            study.sample.is_weighted
            and study.assignment
            and (study.assignment.record.method != "blocks" or coding.population != "all")
        )
        return cls(
            times=time_grid(scores, _most_times(study)) if is_large else None,
            is_large=is_large,
            uses_propensities=uses_propensities,
            is_robust=uses_propensities or bool(coding.roles.cluster or coding.roles.weights),
            pools_clusters=is_large and study.cluster_count > MOST_CLUSTERS,
        )

    def lines(self, rows: ScoredRows) -> EventTable:
        """One for each row."""
        scores = rows.scores
        sizes = np.ones(len(scores)) if scores.size is None else scores.size
        cluster = scores.cluster if self.is_robust else None
        if cluster is not None and self.pools_clusters:
            cluster = cluster % MOST_CLUSTERS
        return replace(
            EventTable.of(scores, scores.weights if self.uses_propensities else sizes, self.times),
            # Weights even out the arms over all blocks, and need not within a small one.
            stratum=None if self.uses_propensities else rows.block,
            cluster=cluster,
            is_robust=self.is_robust,
            is_merged=self.is_large or scores.follow_up is None,
        )


def _most_times(study: Experiment) -> int:
    blocks, survival = study.coding.blocks, study.coding.outcome.survival
    parts = max(min(study.cluster_count, MOST_CLUSTERS), blocks.record.count if blocks else 1)
    times = (MOST_LINES / parts) ** (0.5 if survival and survival.entry else 1)
    return int(np.clip(times, FEWEST_TIMES, MOST_TIMES))


def sums_with_events(scores: Scores, lines: EventTable | None, rows: Mask) -> Sums:
    sums = Sums.of(scores.take(rows))
    return sums if lines is None else replace(sums, events=lines.part(rows))
