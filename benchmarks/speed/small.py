"""Tables of up to a million rows, beside other programs."""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks.markdown import table
from benchmarks.speed.files import step_file
from benchmarks.speed.lines import MILLION, R2P, Row, fit, fit_sample, job, row
from benchmarks.speed.timing import Command, Timing, run_at_most, run_once, side_by_side

PATIENCE = 30  # times r2p's own time


def startup(folder: Path, repeats: int) -> Iterator[Row]:
    sample, model = fit_sample(folder), folder / "sample.json"
    heavy, light = "import polars, xgboost", "import typer, rich.console"
    small = fit(step_file(folder, 500, 30))
    ours, trial, theirs = side_by_side([sample, small, [sys.executable, "-c", heavy]], 3 * repeats)
    yield row("`fit`, sample data", ours, f"`{heavy}`", theirs)
    yield row("`fit`, 500 rows, 30 columns", trial, f"`{heavy}`", theirs)
    commands: list[Command] = [
        [R2P, "report", model],
        [R2P, "--help"],
        [sys.executable, "-c", light],
    ]
    report, help_text, theirs = side_by_side(commands, 7 * repeats)
    yield row("`report`", report, f"`{light}`", theirs)
    yield row("`--help`", help_text, f"`{light}`", theirs)


def splitter(folder: Path, repeats: int) -> Iterator[Row]:
    runs = [
        json.loads(run_once(job("splitters", step_file(folder, MILLION))).output)
        for _ in range(repeats)
    ]
    times = {name: Timing(median(run[name] for run in runs), 0) for name in runs[0]}
    for criterion in ("auto", "paper"):
        name = f"splitter, `{criterion}`, 1,000,000 rows, one core"
        yield row(name, times[criterion], "DecisionTreeRegressor", times["scikit-learn"], True)


def econml(folder: Path, repeats: int) -> Iterator[Row]:
    path = step_file(folder, 100_000)
    ours, light = side_by_side([fit(path), job("econml_light", path)], repeats)
    limit = Timing(PATIENCE * ours.seconds, 0)  # left alone, it takes many minutes
    usual = run_at_most(job("econml", path), limit.seconds)
    name = "EconML, defaults" if usual else "EconML, defaults, stopped unfinished"
    yield row("`fit`, 100,000 rows", ours, name, usual or limit, True)
    yield row("the same", ours, "EconML, light first stage", light, True)


def million(folder: Path, repeats: int) -> Iterator[Row]:
    path, text = step_file(folder, MILLION), step_file(folder, MILLION, categories=5_000)
    ours, bare, texts = side_by_side([fit(path), job("bare", path), fit(text)], 2 * repeats + 1)
    yield row("`fit`, 1,000,000 rows", ours, "bare xgboost script", bare)
    yield row("the same with 5,000 categories", texts, "without them", ours)


def columns(folder: Path, repeats: int) -> Iterator[Row]:
    for rows in (100_000, MILLION):
        wide, narrow = side_by_side([fit(step_file(folder, rows, n)) for n in (200, 20)], repeats)
        yield row(f"`fit`, {rows:,} rows, 200 columns", wide, "20 columns", narrow)


def wide(folder: Path, repeats: int) -> Iterator[Row]:
    shapes = [(200, 12_000), (2_000, 1_000)]
    widest, other = side_by_side([fit(step_file(folder, *each)) for each in shapes], repeats)
    yield row("`fit`, 200 rows, 12,000 columns", widest, "2,000 rows, 1,000 columns", other)


def stages(folder: Path) -> str:
    shapes = [(500, 30), (100_000, 20), (MILLION, 20), (20 * MILLION, 20)]
    runs = [json.loads(run_once(job("stages", step_file(folder, *each))).output) for each in shapes]
    lines = [[stage, *(f"{run[stage]:.2f}" for run in runs)] for stage in runs[0]]
    return table(["seconds in one `fit`", *(f"{n:,} by {p}" for n, p in shapes)], lines)
