"""python -m benchmarks.coins

Each table's result is saved, so a run that was stopped goes on where it was. Delete the folder
`--out` after a change to r2p.
"""

import argparse
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import islice
from math import sqrt
from multiprocessing import get_context
from os import environ
from pathlib import Path

from benchmarks.coins.runs import Result, saved
from benchmarks.coins.trials import trials
from benchmarks.markdown import table

ALPHA = 0.05
FAULTS = ("crash", "refusal over a covariate", "other refusal")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.coins")
    parser.add_argument("--tables", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0, help="of the rows, outcomes and coins")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--out", type=Path, default=Path("benchmarks/results/coins"))
    given = parser.parse_args()
    (folder := given.out / str(given.seed)).mkdir(parents=True, exist_ok=True)
    environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", POLARS_MAX_THREADS="1")
    with ProcessPoolExecutor(given.jobs, get_context("spawn")) as pool:
        chosen = islice(trials(given.seed), given.tables)
        print(summary(list(pool.map(partial(saved, folder), chosen))))


def summary(results: list[Result]) -> str:
    fitted = [each for each in results if "p" in each]
    tested = [each for each in fitted if each["p"] is not None]
    error = sqrt(ALPHA * (1 - ALPHA) / max(len(tested), 1))
    grave = Counter(code for each in fitted for code in each["grave"])
    lines = [
        ("tables", len(results)),
        ("with a covariate to search", len(tested)),
        (
            f"with subgroups (at most {ALPHA:.0%} ± {error:.1%})",
            _share(sum(each["subgroups"] > 1 for each in tested), tested),
        ),
        ("smallest p", f"{min((each['p'] for each in tested), default=1):.2g}"),
        ("overall CI holds 0", _share(sum(each["covers"] for each in fitted), fitted)),
        *((fault, sum(fault in each for each in results)) for fault in FAULTS),
        ("any grave warning", _share(sum(bool(each["grave"]) for each in fitted), fitted)),
        *((f"`{code}`", _share(count, fitted)) for code, count in grave.most_common()),
    ]
    cases = [(each["table"], each["outcome"], text) for each in results if (text := _remark(each))]
    return f"{table(['', 'result'], lines)}\n\n{table(['table', 'outcome', 'what'], cases)}"


def _share(count: int, among: list[Result]) -> str:
    return f"{count} ({count / max(len(among), 1):.1%})"


def _remark(result: Result) -> str:
    remarks = [f"{fault}: {result[fault]}" for fault in FAULTS if fault in result]
    if result.get("p") is not None and result["p"] <= ALPHA:
        remarks.append(f"p = {result['p']:.2g}, subgroups: {result['subgroups']}")
    return "; ".join(remarks + result.get("grave", []))


if __name__ == "__main__":
    main()
