import numpy as np
import pytest

from benchmarks.coins.__main__ import summary
from benchmarks.coins.runs import run
from benchmarks.coins.trials import TREATMENT, Trial


@pytest.mark.slow
def test_results_and_refusals_are_counted():
    rng, pd = np.random.default_rng(0), pytest.importorskip("pandas")
    frame = pd.DataFrame({"x": rng.normal(size=120), "y": rng.normal(size=120), "flat": 1})
    frame[TREATMENT] = rng.integers(2, size=120)
    text = summary([run(Trial("a/b", frame, outcome, None)) for outcome in ("y", "flat")])
    assert "| with a covariate to search | 1 |" in text
    assert "| other refusal | 1 |" in text
    assert "| crash | 0 |" in text
