"""python -m benchmarks.effects

Each method's runs are saved, so one method can be run again and still be shown beside the rest.
"""

import argparse
import json
import re
import sys
from pathlib import Path

import numpy as np

from benchmarks.effects.draws import CASES, FIRST_SEED, Case
from benchmarks.effects.methods import METHODS, explained
from benchmarks.markdown import table


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.effects")
    parser.add_argument("--methods", nargs="*", choices=list(METHODS), default=list(METHODS))
    parser.add_argument("--designs", nargs="+", help="only these")
    parser.add_argument("--out", type=Path, default=Path("benchmarks/results/effects"))
    given = parser.parse_args()
    given.out.mkdir(parents=True, exist_ok=True)
    for case in (case for case in CASES if not given.designs or case.design in given.designs):
        for method in given.methods:
            print(f"{method}: {case.design}", file=sys.stderr)
            shares = [explained(method, case, FIRST_SEED + run) for run in range(case.runs)]
            _path(given.out, method, case).write_text(json.dumps(shares))
    print(_table(given.out))


def _path(folder: Path, method: str, case: Case) -> Path:
    return folder / (re.sub(r"\W+", "-", f"{method} {case.design} {case.rows}") + ".json")


def _table(folder: Path) -> str:
    """Of the designs that every method has run."""
    lines, means = [], []
    for case in CASES:
        paths = [_path(folder, method, case) for method in METHODS]
        if all(path.exists() for path in paths):
            shares = np.array([json.loads(path.read_text()) for path in paths])
            means.append(shares.mean(axis=1))
            lead = shares[0] - shares[1 + means[-1][1:].argmax()]
            paired = f"{lead.mean():+.2f} ± {lead.std(ddof=1) / np.sqrt(len(lead)):.2f}"
            cells = [f"{mean:.2f}" for mean in means[-1]]
            lines.append([case.design, f"{case.rows:,}", str(len(lead)), *cells, paired])
    if means:
        lines.append(["mean", "", "", *(f"{mean:.2f}" for mean in np.mean(means, axis=0)), ""])
    return table(["design", "rows", "runs", *METHODS, "r2p less the better peer"], lines)


if __name__ == "__main__":
    main()
