"""The commands that are timed, and a line of the table for each pair."""

import sys
from pathlib import Path

from benchmarks.speed.timing import Command, Timing

Row = list[str]
R2P = Path(sys.executable).with_name("r2p")
SAMPLE = Path(__file__).parents[2] / "sample_data" / "trial.csv"
MILLION = 1_000_000
HEADER = ["r2p", "seconds", "peak GiB", "yardstick", "seconds", "ratio"]


def job(name: str, path: Path) -> Command:
    return [sys.executable, "-m", "benchmarks.speed.jobs", name, path]


def fit(path: Path, *flags: object) -> Command:
    model = path.with_suffix(".json")
    return [R2P, "fit", path, "--treatment", "t", "--outcome", "y", "-o", model, *flags]


def fit_sample(folder: Path) -> Command:
    model = folder / "sample.json"
    return [R2P, "fit", SAMPLE, "--treatment", "arm", "--outcome", "bp_change", "-o", model]


def row(name: str, ours: Timing, yardstick: str, theirs: Timing, faster: bool = False) -> Row:
    ratio = ours.seconds / theirs.seconds
    verdict = f"{1 / ratio:.1f} times as fast" if faster else f"{ratio:.2f} times the time"
    peak = f"{ours.gibibytes:.2f}" if ours.gibibytes else ""
    return [name, f"{ours.seconds:.3g}", peak, yardstick, f"{theirs.seconds:.3g}", verdict]


def memory_row(name: str, ours: Timing, yardstick: str, theirs: Timing) -> Row:
    *cells, time = row(name, ours, yardstick, theirs)
    return [*cells, f"{time}, {ours.gibibytes / theirs.gibibytes:.2f} times the memory"]
