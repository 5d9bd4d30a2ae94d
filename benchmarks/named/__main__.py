"""python -m benchmarks.named [level|shrinkage] [RUNS]"""

import sys

import numpy as np

from benchmarks.named.draws import NULLS, null_p_value, shrinkage_errors

LAYOUTS = (([320, 40, 20, 20], 2), ([20] * 4, 2), ([300, 30, 30], 3))  # sizes, and arms


def level(runs: int) -> None:
    print("Outcome", *(f"{sizes}, {arms} arms" for sizes, arms in LAYOUTS), sep=" | ")
    for at, outcome in enumerate(NULLS):
        rng, rates = np.random.default_rng([32, at]), []
        for layout in LAYOUTS:
            p_values = [null_p_value(rng, outcome, *layout) for _ in range(runs)]
            rates.append(np.mean([p <= 0.05 for p in p_values if p is not None]))
        print(outcome, *(f"{rate:.1%}" for rate in rates), sep=" | ", flush=True)


def shrinkage(runs: int) -> None:
    print("Gap | Groups | All columns: MSE over plain, coverage | The modifier's column: the same")
    for gap, first in ((0, 4), (3, 4), (6, 4), (12, 4), (3, 2), (6, 2), (12, 2)):
        rng = np.random.default_rng([32, gap, first])
        draws = [shrinkage_errors(rng, gap, first) for _ in range(runs)]
        parts = ([each for draw in draws for each in draw], [draw[0] for draw in draws])
        means = [np.hstack(part).mean(axis=1) for part in parts]
        cells = [f"{shrunken / plain:.2f}, {covered:.1%}" for plain, shrunken, covered in means]
        print(gap, first, *cells, sep=" | ", flush=True)


if __name__ == "__main__":
    for name, table in {"level": level, "shrinkage": shrinkage}.items():
        if sys.argv[1:2] in ([], [name]):
            table(int(sys.argv[2]) if sys.argv[2:] else 2000)
