"""Give every row its scores."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from r2p_cli.arrays import Floats, Ints, Mask
from r2p_cli.axes.units import Response
from r2p_cli.estimators.base import Features, Predictor, Sample
from r2p_cli.inference import sums
from r2p_cli.inference.scores import Scores
from r2p_cli.model.records import Column
from r2p_cli.scoring.halves import Halves
from r2p_cli.study.assignment.overlap import Overlap
from r2p_cli.study.assignment.propensities import PropensityModel
from r2p_cli.study.encoding import encode
from r2p_cli.study.groupings import Grouping
from r2p_cli.study.passes.gathering import Rows, read_rows
from r2p_cli.study.passes.sampling import HashSample
from r2p_cli.study.study import Experiment
from r2p_cli.study.units import Coding
from r2p_cli.tables.options import ColumnKinds


@dataclass(frozen=True, kw_only=True)
class ScoredRows:
    frame: pl.DataFrame
    predicted: Floats  # as the kind learnt them
    outcome: Floats  # with no use of the covariates
    is_weighted: bool
    scores: Scores
    weighted: Scores  # without the model of the outcome
    plain: Scores  # without any use of the covariates, though within any blocks
    outside: Scores  # of the overlap, for the plain difference alone
    block: Ints | None = None  # a key


class Streamed(NamedTuple):
    """A batch's units that are not in memory, for one outcome."""

    rows: ScoredRows
    searched: Mask  # which may not test the rules
    keys: Ints
    places: Ints | None  # among the batch's features, unless they are just those


class _Chosen(NamedTuple):
    rows: Rows
    searched: Mask
    outside: Rows


@dataclass(frozen=True, kw_only=True)
class Scorer:
    """All that it takes to score a batch. It holds no rows, so it can be sent to a worker."""

    coding: Coding
    drawn: HashSample
    columns: list[Column]
    predictor: Predictor | None  # without it, effects are weighted differences in means
    propensity: PropensityModel | None
    overlap: Overlap | None
    response: Response
    plain_response: Response
    width: int  # of the predictions
    pools_clusters: bool  # in buckets, where they are so many that their sums would fill the memory
    searching: HashSample | None = None  # the rows that may not test the rules, if any
    halves: Halves | None = None  # where the sample holds only some rows of its clusters

    @classmethod
    def of(cls, study: Experiment, predictor: Predictor | None, width: int) -> "Scorer":
        model = study.assignment.model if study.assignment and study.sample.is_weighted else None
        return cls(
            coding=study.coding,
            drawn=study.drawn,
            columns=study.columns,
            predictor=predictor,
            propensity=model,
            overlap=study.overlap,
            response=study.response,
            plain_response=study.plain_response,
            width=width,
            pools_clusters=not study.drawn.is_whole and study.cluster_count > sums.BUCKETS_FROM,
        )

    def predict(self, features: Features) -> Floats:
        if self.predictor is None or not len(features):
            return np.zeros((len(features), self.width))
        return self.predictor.predict(features)

    def in_memory(self, study: Experiment, predicted: Floats) -> ScoredRows:
        # Clusters go by their keys here, since they may go on in the rows that are streamed.
        sample = replace(study.sample, cluster=study.units.cluster)
        outside = study.outside or study.rows.take(np.arange(0))
        return self._scored(study.rows, sample, predicted, study.plain_outcome, outside)

    def choose(self, batch: pl.DataFrame, start: int) -> _Chosen:
        rows, searched = self._not_in_memory(read_rows(self.coding, batch, start))
        kept = self.overlap.keeps(rows) if self.overlap and len(rows) else np.ones(len(rows), bool)
        return _Chosen(rows.take(kept), searched[kept], rows.take(~kept))

    def the_rest(self, chosen: _Chosen, features: Features, places: Ints | None) -> Streamed:
        rows, searched, outside = chosen
        own = features if places is None else features.take(places)
        sample = self._sample(rows, self.response, own)
        if self.propensity and len(rows):
            chances = self.propensity.bounded(self.propensity(rows.units, own), rows.units)
            sample = replace(sample, propensity=chances)
        plain = self.plain_response(rows.units, sample.features)
        if self.halves and sample.cluster is not None:
            predicted = self.halves.predict(sample.features, sample.cluster)
        else:
            predicted = self.predict(sample.features)
        scored = self._scored(rows, sample, predicted, plain, outside)
        return Streamed(scored, searched, rows.units.line, places)

    def _not_in_memory(self, rows: Rows) -> tuple[Rows, Mask]:
        """With which of them searched. A row that stands for both sorts of unit becomes two."""
        units, drawn = rows.units, self.drawn.copies(rows.units)
        barred = self.searching.copies(units) if self.searching else drawn
        is_usable = ~np.isnan(units.values)
        if units.count is None:
            return rows.take(left := is_usable & (drawn == 0)), (barred > 0)[left]
        counts = np.array([barred - drawn, units.count - barred])
        sort, own = np.nonzero((counts > 0) & is_usable)
        rows = rows.take(own)
        return replace(rows, units=replace(rows.units, count=counts[sort, own] + 0.0)), sort == 0

    def _sample(self, rows: Rows, response: Response, features: Features) -> Sample:
        units, arms = rows.units, self.coding.arms
        return Sample(
            features=features,
            outcome=response(units, features),
            arm=units.arm,
            arms=arms,
            propensity=np.ones((len(rows), arms)),
            fold=units.arm,
            cluster=units.cluster,
            is_weighted=bool(self.propensity),
            by_cluster=bool(self.propensity and self.propensity.record.by_cluster),
            population=self.coding.population,
            size=units.size,
            count=units.count,
            others=units.others,
            follow_up=units.at_risk,
        )

    def _scored(
        self, read: Rows, sample: Sample, predicted: Floats, plain: Floats, outside: Rows
    ) -> ScoredRows:
        def scores(rows: Sample, predicted: Floats | None = None, **changes: Any) -> Scores:
            nothing = np.broadcast_to(0.0, (len(rows), self.width))
            own = nothing if predicted is None else predicted
            found = self.coding.kind.scores(replace(rows, **changes), own)
            # Only now, since a design may compare rows within their own cluster.
            if self.pools_clusters and found.cluster is not None:
                return replace(found, cluster=sums.in_buckets(found.cluster))
            return found

        weighted, in_blocks = scores(sample), read.units.chances
        as_it_is = replace(sample, outcome=plain, is_weighted=False, population="all")
        if in_blocks is not None:
            as_it_is = replace(as_it_is, is_weighted=True, propensity=in_blocks)
        is_same = plain is sample.outcome and not sample.is_weighted
        set_aside = self._sample(outside, self.plain_response, encode(outside.frame, self.columns))
        return ScoredRows(
            frame=read.frame,
            predicted=predicted,
            outcome=plain,
            is_weighted=sample.is_weighted,
            scores=scores(sample, predicted),
            weighted=weighted,
            plain=weighted if is_same else scores(as_it_is),
            outside=scores(set_aside, is_weighted=False),
            block=None if read.units.blocking is None else read.units.blocking["block"].copy(),
        )


@dataclass(frozen=True, kw_only=True)
class Scored:
    """One outcome, with its rows in memory."""

    study: Experiment
    scorer: Scorer
    rows: ScoredRows
    searched: Mask  # those that may not test the rules


def score_batch(
    scorers: Sequence[Scorer], batch: pl.DataFrame, start: int
) -> tuple[Features, list[Streamed]]:
    """The covariates are encoded once, for the rows that have any of the outcomes."""
    chosen = [each.choose(batch, start) for each in scorers]
    frame = chosen[0].rows.frame
    places: list[Ints | None] = [None] * len(chosen)
    if not all(each.rows.is_like(chosen[0].rows) for each in chosen[1:]):
        rows = np.unique(np.concatenate([each.rows.units.row for each in chosen]))
        frame = batch[rows - start]
        places = [np.searchsorted(rows, each.rows.units.row) for each in chosen]
    features = encode(frame, scorers[0].columns)
    parts = zip(scorers, chosen, places, strict=True)
    return features, [scorer.the_rest(own, features, at) for scorer, own, at in parts]


def scored_kinds(outcomes: Sequence[Scored], by: Sequence[Grouping]) -> ColumnKinds:
    own = {name: kind for each in outcomes for name, kind in each.study.kinds.items()}
    return {each.column: each.groups[0].kind for each in by} | own
