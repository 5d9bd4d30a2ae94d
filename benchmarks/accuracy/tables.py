"""From the runs to the tables in the docs."""

from collections.abc import Callable

import numpy as np

from benchmarks.accuracy import gains
from benchmarks.accuracy.methods import METHODS, Result
from benchmarks.accuracy.plan import CASES, LARGE, STREAMED, Case
from benchmarks.markdown import table

Load = Callable[[str, Case], list[Result]]


def all_tables(load: Load) -> str:
    cases = [case for case in CASES if case not in LARGE + STREAMED and load("r2p", case)]
    effects = [case for case in cases if load("r2p", case)[0]["recovered"] is not None]
    coverage = ["95% CI covers", "the same, in confirmed runs", "grave warning"]
    found = ["runs", "confirmed", "recovered", "subgroups"]
    sections = {
        "Subgroups exist": table(
            ["design", "rows", *found, *coverage],
            (_line(case, load("r2p", case), has_effect=True) for case in effects),
        ),
        "No subgroups exist": table(
            ["design", "rows", "runs", "confirmed", *coverage],
            (_line(case, load("r2p", case), False) for case in cases if case not in effects),
        ),
        "Large tables": table(
            ["design", "rows", "in memory", *found, *coverage],
            (_large(case, runs) for case in STREAMED + LARGE if (runs := load("r2p", case))),
        ),
        "Bounds on all large groups": table(
            ["design", "rows", "runs", "both ends hold"],
            (
                [case.design, f"{case.rows:,}", len(held), _rate(held)]
                for case in CASES
                if (held := [run["bounds"] for run in load("r2p", case) if "bounds" in run])
            ),
        ),
        "The gain curve": table(
            ["design", "rows", "runs", *gains.HEADER],
            (
                [case.design, f"{case.rows:,}", len(runs), *gains.summary(runs)]
                for case in CASES
                if (runs := [run["gains"] for run in load("r2p", case) if "gains" in run])
            ),
        ),
        "Beside other methods": table(
            ["design", "rows", "method", *found, "CI width", "95% CI covers"],
            (
                _beside(case, method, runs)
                for case in effects
                if any(load(other, case) for other in list(METHODS)[1:])
                for method in METHODS
                if (runs := load(method, case))
            ),
        ),
    }
    pairs = [[p for run in load("r2p", case) for p in run.get("individual", ())] for case in cases]
    means = np.array([np.mean(own, axis=0) for own in pairs if own] or [[np.nan, np.nan]])
    short = [reached < stated for own in pairs for reached, stated in own]
    sections["Individual intervals"] = (
        f"They cover {means[:, 0].min():.1%} to {means[:, 0].max():.1%} by design, and "
        f"{_rate(short)} "
        "of subgroups fall below their stated figure."
    )
    return "\n\n".join(f"### {title}\n\n{text}" for title, text in sections.items())


def _line(case: Case, runs: list[Result], has_effect: bool) -> list[object]:
    confirmed = [run for run in runs if run["confirmed"]]
    return [
        case.design,
        f"{case.rows:,}",
        len(runs),
        f"{len(confirmed) / len(runs):.1%}",
        *(_recovery(runs) if has_effect else ()),
        *(_rate([covers for run in own for covers in run["covers"]]) for own in (runs, confirmed)),
        _rate([bool(run["grave"]) for run in runs]),
    ]


def _large(case: Case, runs: list[Result]) -> list[object]:
    has_effect = runs[0]["recovered"] is not None
    line = _line(case, runs, has_effect)
    line[4:4] = [] if has_effect else ["", ""]
    line.insert(2, f"{case.sample:,}" if case.sample else "as usual")
    return line


def _beside(case: Case, method: str, runs: list[Result]) -> list[object]:
    confirmed = _rate([run["confirmed"] for run in runs if "confirmed" in run])
    widths = [width for run in runs for width in run.get("widths", ())]
    width = f"{np.mean(widths):.3f}" if widths else ""
    covers = _rate([each for run in runs for each in run.get("covers", ())])
    figures = [len(runs), confirmed, *_recovery(runs), width, covers]
    return [case.design, f"{case.rows:,}", method, *figures]


def _recovery(runs: list[Result]) -> list[str]:
    shares = [run["recovered"] for run in runs]
    error = np.std(shares) / np.sqrt(len(runs))
    return [
        f"{np.mean(shares):.3f} ± {error:.3f}",
        f"{np.mean([r['subgroups'] for r in runs]):.1f}",
    ]


def _rate(values: list[bool]) -> str:
    return f"{np.mean(values):.1%}" if values else ""
