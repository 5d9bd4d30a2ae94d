"""Cross-fit the streamed rows of clusters that are partly in the sample.

The estimator has met such a cluster, and a column that is constant within it lets the estimator
recall its noise. That would flatter the ranking, and make the intervals too narrow.
"""

from dataclasses import dataclass

import numpy as np

from r2p_cli.arrays import Floats, Ints
from r2p_cli.estimators.base import Features, Predictor, Sample
from r2p_cli.search.discover import discovery_sample
from r2p_cli.search.plan import Plan, learn
from r2p_cli.study.sample_size import can_estimate

LEVEL_ROWS = 10_000  # enough for the mean gap between two models


@dataclass(frozen=True)
class _Half:
    keys: Ints  # of the clusters in this half
    predictor: Predictor  # fitted on the other
    shift: Floats  # to the saved estimator's level, or rows would be ranked by their half


@dataclass(frozen=True)
class Halves:
    saved: Predictor
    halves: list[_Half]

    @classmethod
    def fitted(cls, sample: Sample, keys: Ints, plan: Plan, saved: Predictor) -> "Halves":
        """`keys` are those of the sample's clusters, by row."""
        rng, halves = np.random.default_rng([sample.seed, 4]), []
        some = sample.features.take(rng.permutation(len(sample))[:LEVEL_ROWS])
        level = saved.predict(some).mean(axis=0)
        for inside in (sample.fold % 2 == 0, sample.fold % 2 == 1):
            if can_estimate(sample.arm, sample.cluster, ~inside, sample.arms):
                model = plan.fit(discovery_sample(sample, ~inside, rng)).predictor
            else:
                model = learn(plan.coding, sample, plan.modelled, "constant").predictor
            shift = level - model.predict(some).mean(axis=0)
            halves.append(_Half(np.unique(keys[inside]), model, shift))
        return cls(saved, halves)

    def predict(self, features: Features, keys: Ints) -> Floats:
        predicted = np.empty((len(features), len(self.halves[0].shift)))
        is_new = np.ones(len(features), bool)
        for half in self.halves:
            if len(rows := np.flatnonzero(np.isin(keys, half.keys))):
                predicted[rows] = half.predictor.predict(features.take(rows)) + half.shift
                is_new[rows] = False
        if len(rows := np.flatnonzero(is_new)):
            predicted[rows] = self.saved.predict(features.take(rows))
        return predicted
