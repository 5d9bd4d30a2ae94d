"""python -m benchmarks.accuracy

Each method's runs are saved, so one method can be run again and still be shown beside the rest.
"""

import argparse
import json
import re
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from os import environ
from pathlib import Path

from benchmarks.accuracy.methods import METHODS, Result, run
from benchmarks.accuracy.monitor import MONITOR_RUNS, check_once, monitor_table
from benchmarks.accuracy.plan import CASES, Case
from benchmarks.accuracy.seeds import seeds_table
from benchmarks.accuracy.tables import all_tables
from benchmarks.rivals import has_ctree


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy")
    parser.add_argument("--methods", nargs="*", choices=list(METHODS), default=list(METHODS))
    parser.add_argument("--designs", nargs="+", help="only these")
    parser.add_argument("--rows", nargs="+", type=int, help="only these sizes")
    parser.add_argument("--runs", type=int, default=10**6, help="at most this many of each")
    parser.add_argument("--seeds", type=Path, help="a folder with the published experiments")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--out", type=Path, default=Path("benchmarks/results/accuracy"))
    given = parser.parse_args()
    given.out.mkdir(parents=True, exist_ok=True)
    cases = [c for c in CASES if not given.designs or c.design in given.designs]
    cases = [c for c in cases if not given.rows or c.rows in given.rows]
    environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", POLARS_MAX_THREADS="1")
    with ProcessPoolExecutor(given.jobs, get_context("spawn")) as pool:
        for method in (each for each in given.methods if each != "ctree" or has_ctree()):
            for case in (case for case in cases if case.runs_of(method)):
                print(f"{method}: {case.design}, {case.rows} rows", file=sys.stderr)
                runs = min(given.runs, case.runs_of(method))
                one = partial(run, method, case.design, case.rows, sample=case.sample)
                results = list(pool.map(one, range(runs)))
                _path(given.out, method, case).write_text(json.dumps(results))
        print(all_tables(partial(_load, given.out)))
        if not given.designs:
            checks = list(pool.map(check_once, range(min(given.runs, MONITOR_RUNS))))
            print(f"\n### evaluate --check\n\n{monitor_table(checks)}")
    if given.seeds:
        print(f"\n### Ten seeds\n\n{seeds_table(given.seeds)}")


def _path(folder: Path, method: str, case: Case) -> Path:
    name = f"{method} {case.design} {case.rows} {case.sample}"
    return folder / (re.sub(r"\W+", "-", name) + ".json")


def _load(folder: Path, method: str, case: Case) -> list[Result]:
    path = _path(folder, method, case)
    return json.loads(path.read_text()) if path.exists() else []


if __name__ == "__main__":
    main()
