"""What is run, and how often: 200 runs for a rate and 50 for a mean."""

from typing import NamedTuple

RIVAL_RUNS = 50  # a causal forest takes several times as long as r2p


class Case(NamedTuple):
    design: str
    rows: int
    runs: int = 200
    rivals: bool = True


EFFECTS = [
    Case("step", 4_000),
    Case("step", 20_000, 50),
    Case("linear", 4_000),
    Case("90/10", 4_000),
    Case("binary", 4_000),
    Case("clustered", 4_000),
    Case("confounded", 4_000),
    Case("step", 600, rivals=False),
    Case("heavy tails", 4_000, 50, rivals=False),
    Case("categories", 4_000, 50, rivals=False),
    Case("110 columns", 4_000, 50, rivals=False),
    Case("revenue", 20_000, 50, rivals=False),
    Case("rare binary", 20_000, 50, rivals=False),
]
NULLS = [
    Case("null", 300),
    Case("null", 4_000),
    Case("uneven", 300),
    Case("uneven", 4_000),
    Case("null, binary 2%", 4_000),
    Case("null, heavy tails", 4_000, rivals=False),
    Case("null, revenue", 4_000, rivals=False),
    Case("null, 90/10", 4_000, rivals=False),
    Case("null, categories", 4_000, rivals=False),
    Case("null, clustered", 4_000, rivals=False),
    Case("null, confounded", 4_000, rivals=False),
    Case("null, 110 columns", 1_200, rivals=False),
]
