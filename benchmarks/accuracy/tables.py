"""From the runs to the tables in the docs."""

from collections.abc import Callable

import numpy as np

from benchmarks.accuracy.methods import METHODS, Result
from benchmarks.accuracy.plan import EFFECTS, NULLS, Case
from benchmarks.markdown import table

Load = Callable[[str, Case], list[Result]]


def all_tables(load: Load) -> str:
    effects = [case for case in EFFECTS if load("r2p", case)]
    nulls = [case for case in NULLS if load("r2p", case)]
    sections = {
        "Recovered share of the effect's variance (mean subgroups)": table(
            ["design", "rows", "runs", *METHODS, "r2p confirmed"],
            (_recovery(load, case) for case in effects),
        ),
        "No subgroups exist": table(
            ["design", "rows", "runs", "r2p confirmed", *(f"{m} splits" for m in METHODS)],
            (_false_alarms(load, case) for case in nulls),
        ),
        "Coverage": table(
            ["design", "rows", "r2p subgroup", "EconML subgroup"]
            + ["individual: stated", "mean", "subgroups below stated"],
            (_coverage(load, case) for case in effects + nulls),
        ),
    }
    return "\n\n".join(f"### {title}\n\n{text}" for title, text in sections.items())


def _recovery(load: Load, case: Case) -> list[object]:
    cells = []
    for runs in (load(method, case) for method in METHODS):
        shares = [run["recovered"] for run in runs]
        cells.append(
            f"{np.mean(shares):.3f} ± {np.std(shares) / np.sqrt(len(runs)):.3f} "
            f"({np.mean([run['subgroups'] for run in runs]):.1f})"
            if runs
            else ""
        )
    ours = load("r2p", case)
    return [
        case.design,
        f"{case.rows:,}",
        _counts(load, case),
        *cells,
        _rate([r["confirmed"] for r in ours]),
    ]


def _false_alarms(load: Load, case: Case) -> list[object]:
    ours = load("r2p", case)
    splits = [_rate([run["subgroups"] > 1 for run in load(method, case)]) for method in METHODS]
    return [
        case.design,
        f"{case.rows:,}",
        len(ours),
        _rate([r["confirmed"] for r in ours]),
        *splits,
    ]


def _coverage(load: Load, case: Case) -> list[object]:
    rates = [
        _rate([covers for run in load(method, case) for covers in run["covers"]])
        for method in ("r2p", "EconML")
    ]
    reached, stated = np.array([pair for run in load("r2p", case) for pair in run["individual"]]).T
    individual = [_rate(values.tolist()) for values in (stated, reached, reached < stated)]
    return [case.design, f"{case.rows:,}", *rates, *individual]


def _counts(load: Load, case: Case) -> str:
    counts = [len(load(method, case)) for method in METHODS]
    return " / ".join(str(count) for count in counts if count)


def _rate(values: list[float]) -> str:
    return f"{np.mean(values):.1%}" if values else ""
