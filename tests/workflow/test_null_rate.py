"""How often subgroups are reported where the effect is the same for all.

Least squares stands in for the default estimator, at a sixth of its cost. The test and the tree
are the default ones, and benchmarks/accuracy measures the rate with the default estimator.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom

from benchmarks.designs import DESIGNS
from tests.experiments import fit

RUNS, MOST_FALSE = 135, 13


class LeastSquares:
    def fit(self, X, treatment, outcome):
        inputs = np.column_stack([np.ones(len(X)), X])
        self.slopes = [
            np.linalg.lstsq(inputs[treatment == arm], outcome[treatment == arm], rcond=None)[0]
            for arm in (0, 1)
        ]

    def predict_outcomes(self, X):
        return tuple(own[0] + X @ own[1:] for own in self.slopes)


def test_the_runs_are_enough_to_tell_5_percent_from_15():
    assert binom.cdf(MOST_FALSE, RUNS, 0.05) >= 0.99
    assert binom.sf(MOST_FALSE, RUNS, 0.15) >= 0.95


@pytest.mark.slow
@pytest.mark.parametrize(("name", "rows"), [("uneven", 300), ("null, binary 2%", 600)])
def test_nothing_is_invented(name, rows):
    design, false = replace(DESIGNS[name], columns=7), 0
    for seed in range(RUNS):
        frame = design.draw(rows, np.random.default_rng([rows, seed])).frame
        document = fit(frame, estimator=LeastSquares(), propensity=0.5, seed=seed).to_dict()
        confirmed = document["heterogeneity"]["confirmed"]
        assert confirmed == (len(document["subgroups"]) > 1)
        false += confirmed
    assert false <= MOST_FALSE
