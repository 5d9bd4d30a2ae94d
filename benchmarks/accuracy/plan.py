"""What is run, and how often."""

from typing import NamedTuple

from benchmarks.kinds import KINDS


class Case(NamedTuple):
    design: str
    rows: int
    runs: int = 100
    rival_runs: int = 0  # fewer, since a causal forest takes about twenty times as long
    holdout_runs: int = 0
    ctree_runs: int = 0
    sample: int = 0  # rows in memory, where fewer than usual

    def runs_of(self, method: str) -> int:
        own = {"r2p": self.runs, "r2p --holdout": self.holdout_runs, "ctree": self.ctree_runs}
        return own.get(method, self.rival_runs)


EFFECTS = [
    Case("step", 600, holdout_runs=50),
    Case("step", 1_200),
    Case("step", 4_000, rival_runs=16, holdout_runs=50),
    Case("step", 20_000, 20, 4),
    Case("linear", 1_000),
    Case("linear", 4_000, rival_runs=16),
    Case("binary", 2_000),
    Case("binary", 4_000, rival_runs=16),
    Case("heavy tails", 2_000),
    Case("heavy tails", 4_000, 40),
    Case("30 mixed columns", 500, ctree_runs=100),
    Case("90/10", 4_000, 40, 16),
    Case("clustered", 4_000, 100, 16),
    Case("confounded", 4_000, 100, 16),
    Case("categories", 4_000, 40),
    Case("110 columns", 4_000, 20),
    Case("revenue", 20_000),
    Case("rare binary", 20_000, 20),
    Case("interaction", 4_000, 20),
    Case("many weak", 1_000),
]
NULLS = [
    Case(design, rows, 400)
    for design, rows in [
        ("null, 30 mixed columns", 500),
        ("null, prognostic", 600),
        ("null, uneven skew", 600),
        ("null, skewed", 600),
        ("null, 90/10", 600),
        ("null, clustered", 1_200),  # 30 clusters
        ("null, confounded", 1_000),
        ("null", 300),
        ("uneven", 300),
        ("null, binary 2%", 2_000),
        ("null, heavy tails", 600),
        ("null, revenue", 2_000),
        ("null, categories", 600),
        ("null, 100 categories", 2_000),
        ("null, 100 categories, rare, 80/20", 3_000),
        ("null, 100 categories, uneven skew", 2_000),
        ("null, 110 columns", 400),
        ("null", 4_000),
    ]
]
_SMALLER = ("blocks", "pairs", "competing", "entry", "instrument", "panel", "dose", "factorial")
_OBSERVATIONAL = ("villages", "on the treated", "in the overlap")
OTHER_KINDS = [
    Case(name, 600 if name.endswith(_SMALLER + _OBSERVATIONAL) else 1_000, 400)
    if not kind.planted
    else Case(name, 1_500, 40)
    for name, kind in KINDS.items()
]
_STREAMED_NULLS = ("null", "null, clustered", "null, binary 2%", "null, confounded")
LARGE = [
    Case("null", 100_000, 40),
    Case("faint step", 100_000, 40),
    Case("linear", 100_000, 10),
    Case("rare binary", 100_000, 20),
    Case("confounded", 100_000, 10),
    Case("faint step", 1_000_000, 16),
    Case("linear", 1_000_000, 6),
    *(Case(design, 4_000_000, 5) for design in _STREAMED_NULLS),
    Case("tiny step, 20 columns", 8_000_000, 10),
]
STREAMED = [
    *(Case(design, 10_000, 400, sample=1_000) for design in _STREAMED_NULLS),
    *(Case("small step", 10_000, 100, sample=sample) for sample in (1_000, 0)),
]
CASES = NULLS + EFFECTS + OTHER_KINDS + STREAMED + LARGE
