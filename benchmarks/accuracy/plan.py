"""What is run, and how often: 200 runs for a rate and 50 for a mean."""

from typing import NamedTuple


class Case(NamedTuple):
    design: str
    rows: int
    runs: int = 200
    rival_runs: int = 0  # fewer, since a causal forest takes about twenty times as long

    def runs_of(self, method: str) -> int:
        return self.runs if method == "r2p" else self.rival_runs


EFFECTS = [
    Case("step", 4_000, 200, 50),
    Case("step", 20_000, 50, 12),
    Case("linear", 4_000, 200, 50),
    Case("90/10", 4_000, 200, 20),
    Case("binary", 4_000, 200, 20),
    Case("clustered", 4_000, 200, 20),
    Case("confounded", 4_000, 200, 20),
    Case("step", 600),
    Case("heavy tails", 4_000, 50),
    Case("categories", 4_000, 50),
    Case("110 columns", 4_000, 50),
    Case("revenue", 20_000, 50),
    Case("rare binary", 20_000, 50),
]
NULLS = [
    Case("null", 300, 200, 20),
    Case("null", 4_000, 200, 20),
    Case("uneven", 300, 200, 20),
    Case("uneven", 4_000, 200, 20),
    Case("null, binary 2%", 4_000, 200, 20),
    Case("null, heavy tails", 4_000),
    Case("null, revenue", 4_000),
    Case("null, 90/10", 4_000),
    Case("null, categories", 4_000),
    Case("null, clustered", 4_000),
    Case("null, confounded", 4_000),
    Case("null, 110 columns", 1_200),
]
