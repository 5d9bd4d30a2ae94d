"""python -m benchmarks.speed

Run it with nothing else on the machine. The tables take about 9 GB of disk.
"""

import argparse
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks.markdown import table
from benchmarks.speed.files import step_file
from benchmarks.speed.timing import Command, Timing, run_at_most, run_once, side_by_side

Row = list[str]
R2P = Path(sys.executable).with_name("r2p")
SAMPLE = Path(__file__).parents[2] / "sample_data" / "trial.csv"
MILLION = 1_000_000
PATIENCE = 30  # times r2p's own time
HEADER = ["r2p", "seconds", "peak GiB", "yardstick", "seconds", "ratio"]


def job(name: str, path: Path) -> Command:
    return [sys.executable, "-m", "benchmarks.speed.jobs", name, path]


def fit(path: Path) -> Command:
    return [R2P, "fit", path, "--treatment", "t", "--outcome", "y", "-o", path.with_suffix(".json")]


def row(name: str, ours: Timing, yardstick: str, theirs: Timing, faster: bool = False) -> Row:
    ratio = ours.seconds / theirs.seconds
    verdict = f"{1 / ratio:.1f} times as fast" if faster else f"{ratio:.2f} times the time"
    peak = f"{ours.gibibytes:.2f}" if ours.gibibytes else ""
    return [name, f"{ours.seconds:.3g}", peak, yardstick, f"{theirs.seconds:.3g}", verdict]


def startup(folder: Path, repeats: int) -> Iterator[Row]:
    model = folder / "sample.json"
    sample = [R2P, "fit", SAMPLE, "--treatment", "arm", "--outcome", "bp_change", "-o", model]
    heavy, light = "import polars, xgboost", "import typer, rich.console"
    ours, theirs = side_by_side([sample, [sys.executable, "-c", heavy]], 3 * repeats)
    yield row("`fit`, sample data", ours, f"`{heavy}`", theirs)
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
    ours, bare, texts = side_by_side([fit(path), job("bare", path), fit(text)], repeats)
    yield row("`fit`, 1,000,000 rows", ours, "bare xgboost script", bare)
    yield row("the same with 5,000 categories", texts, "without them", ours)
    larger, ours = side_by_side([fit(step_file(folder, 10 * MILLION)), fit(path)], repeats)
    yield row("`fit`, 10,000,000 rows", larger, "1,000,000 rows", ours)


def columns(folder: Path, repeats: int) -> Iterator[Row]:
    for rows in (100_000, MILLION):
        wide, narrow = side_by_side([fit(step_file(folder, rows, n)) for n in (200, 20)], repeats)
        yield row(f"`fit`, {rows:,} rows, 200 columns", wide, "20 columns", narrow)


def rows(folder: Path, repeats: int) -> Iterator[Row]:
    paths = [step_file(folder, count * MILLION) for count in (20, 2)]
    large, small = side_by_side([fit(path) for path in paths], repeats)
    yield row("`fit`, 20,000,000 rows", large, "2,000,000 rows", small)
    model, output = paths[0].with_suffix(".json"), folder / "predicted.parquet"
    large, small = side_by_side([[R2P, "predict", model, p, "-o", output] for p in paths], repeats)
    output.unlink()
    yield row("`predict`, 20,000,000 rows", large, "2,000,000 rows", small)


def stage_table(folder: Path, sizes: list[int]) -> str:
    runs = [json.loads(run_once(job("stages", step_file(folder, size))).output) for size in sizes]
    lines = [[stage, *(f"{run[stage]:.2f}" for run in runs)] for stage in runs[0]]
    return table(["seconds in one `fit`", *(f"{size:,} rows" for size in sizes)], lines)


def main() -> None:
    parts = {part.__name__: part for part in (startup, splitter, econml, million, columns, rows)}
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed")
    parser.add_argument("--only", nargs="+", choices=[*parts, "stages"], default=[*parts, "stages"])
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--folder", type=Path, default=Path("benchmarks/results/speed"))
    given = parser.parse_args()
    given.folder.mkdir(parents=True, exist_ok=True)
    print(table(HEADER, []), flush=True)
    for name in (name for name in given.only if name in parts):
        for line in parts[name](given.folder, given.repeats):
            print("| " + " | ".join(line) + " |", flush=True)
    if "stages" in given.only:
        print("\n" + stage_table(given.folder, [100_000, MILLION, 20 * MILLION]))


if __name__ == "__main__":
    main()
