"""Rebuild the tables and figures of the R2P paper."""

import argparse
import json
import sys
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from importlib.util import find_spec
from multiprocessing import get_context
from pathlib import Path

from benchmarks.paper.datasets import ALL_NAMES, NAMES, paper_name, read_ihdp
from benchmarks.paper.runs import Record, run_once
from benchmarks.paper.tables import render
from benchmarks.paper.variants import METHODS
from r2p_cli.errors import InputError

ROOT = Path(__file__).parents[2]
FULL_RUNS, QUICK_RUNS = 50, 2


def main(argv: Sequence[str] | None = None) -> None:
    parser = _parser()
    args = parser.parse_args(argv)
    datasets = args.datasets or (["A", "B"] if args.quick else list(NAMES))
    methods = args.methods or [name for name in METHODS if not (args.quick and name == "R2P-DN")]
    runs = args.runs or (QUICK_RUNS if args.quick else FULL_RUNS)
    try:
        _check_needs(datasets, methods, args.ihdp)
    except InputError as error:
        parser.error(str(error))
    records = _run_all(datasets, methods, runs, args.ihdp, args.jobs)
    tables = render(records)
    args.output.mkdir(parents=True, exist_ok=True)
    (args.output / "paper.md").write_text(tables, encoding="utf-8")
    (args.output / "paper.json").write_text(json.dumps(records), encoding="utf-8")
    sys.stdout.write(tables)

    from benchmarks.paper.figures import save_figures

    # Only the whole experiment may replace the figures in the docs.
    is_whole = runs == FULL_RUNS and set(datasets) >= set(NAMES) and set(methods) == set(METHODS)
    figures = save_figures(records, ROOT / "docs" / "images" if is_whole else args.output)
    print("Wrote", args.output / "paper.md", *figures, sep="\n  ", file=sys.stderr)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    add = parser.add_argument
    add("--quick", action="store_true", help=f"{QUICK_RUNS} runs on A and B, without DragonNet")
    add("--ihdp", type=Path, metavar="PATH", help="the file ihdp_npci_1.csv")
    add("--datasets", nargs="+", choices=ALL_NAMES, help="default: all but CPP-18")
    add("--methods", nargs="+", choices=METHODS, help="default: all")
    add("--runs", type=_count, help=f"default: {FULL_RUNS}")
    add("--jobs", type=_count, default=1, help="processes, of one thread each")
    add("--output", type=Path, default=ROOT / "benchmarks" / "results", metavar="FOLDER")
    return parser


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a whole number from 1, not {text!r}")
    return int(text)


def _check_needs(datasets: Sequence[str], methods: Sequence[str], ihdp: Path | None) -> None:
    """Fail now, not ten minutes in."""
    if "IHDP" in datasets:
        read_ihdp(ihdp)
    needs = [
        (True, "matplotlib", "Drawing the figures", "bench"),
        ("CPP" in map(paper_name, datasets), "causallib", "CPP", "bench"),
        ("R2P-DN" in methods, "torch", "R2P-DN", "dragonnet"),
    ]
    for is_needed, module, user, extra in needs:
        if is_needed and not find_spec(module):
            raise InputError(f"{user} needs {module}: pip install -e '.[{extra}]'")


def _run_all(
    datasets: Sequence[str], methods: Sequence[str], runs: int, ihdp: Path | None, jobs: int
) -> list[Record]:
    tasks = [(dataset, run) for dataset in dict.fromkeys(datasets) for run in range(runs)]
    work = partial(run_once, methods=list(dict.fromkeys(methods)), ihdp=ihdp)
    records = []
    # Forking a process that has started Polars' threads can deadlock.
    pool = ProcessPoolExecutor(jobs, get_context("spawn")) if jobs > 1 else ThreadPoolExecutor(1)
    with pool:
        for done, found in enumerate(pool.map(work, *zip(*tasks, strict=True)), start=1):
            records += found
            if sys.stderr.isatty():
                end = "\n" if done == len(tasks) else ""
                print(f"\r{done} of {len(tasks)} runs", end=end, file=sys.stderr)
    return records


if __name__ == "__main__":
    main()
