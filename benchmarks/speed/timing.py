"""Run a command and take its wall time and peak memory."""

import json
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median

Command = Sequence[object]

# A child's peak memory starts from its parent's, so a small process stands between the two.
_WATCHER = """
import json, resource, subprocess, sys, time
start = time.perf_counter()
output = subprocess.run(sys.argv[1:], stdout=subprocess.PIPE, text=True, check=True).stdout
seconds = time.perf_counter() - start
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(json.dumps([seconds, peak / (2**30 if sys.platform == "darwin" else 2**20), output]))
"""


@dataclass(frozen=True)
class Timing:
    seconds: float
    gibibytes: float
    output: str = ""


def run_once(command: Command) -> Timing:
    watched = [sys.executable, "-c", _WATCHER, *map(str, command)]
    return Timing(*json.loads(subprocess.run(watched, stdout=subprocess.PIPE, check=True).stdout))


def run_at_most(command: Command, seconds: float) -> Timing | None:
    """The command's timing, or None if it was still running after that long."""
    start = time.perf_counter()
    try:
        subprocess.run(list(map(str, command)), capture_output=True, check=True, timeout=seconds)
    except subprocess.TimeoutExpired:
        return None
    return Timing(time.perf_counter() - start, 0)


def side_by_side(commands: Sequence[Command], repeats: int) -> list[Timing]:
    """Median time and highest peak. The commands take turns, so that drift hits all alike."""
    rounds = [[run_once(command) for command in commands] for _ in range(repeats)]
    return [
        Timing(median(run.seconds for run in runs), max(run.gibibytes for run in runs))
        for runs in zip(*rounds, strict=True)
    ]
