"""python -m benchmarks.coins

Each table's result is saved, so a run that was stopped goes on where it was. Delete the folder
`--out` after a change to r2p.
"""

import argparse
import json
import tempfile
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import islice
from math import sqrt
from multiprocessing import get_context
from os import environ
from pathlib import Path
from typing import Any

import r2p_cli
from benchmarks.coins.trials import TREATMENT, Trial, trials
from benchmarks.markdown import table

Result = dict[str, Any]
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
        print(summary(list(pool.map(partial(_saved, folder), chosen))))


def _saved(folder: Path, trial: Trial) -> Result:
    path = folder / f"{trial.name.replace('/', '-')}.json"
    if not path.exists():
        path.write_text(json.dumps(run(trial)))
    return dict(json.loads(path.read_text()))


def run(trial: Trial) -> Result:
    """A refusal is over a covariate if the outcome and the coin alone are accepted."""
    result = _fit(trial, trial.frame)
    if "other refusal" in result and "p" in _fit(trial, trial.frame[[TREATMENT, trial.outcome]]):
        result = {"refusal over a covariate": result["other refusal"]}
    return {"table": trial.name, "outcome": trial.outcome, **result}


def _fit(trial: Trial, frame: Any) -> Result:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        frame.to_csv(path := Path(folder) / "table.csv", index=False)
        try:
            model = r2p_cli.fit(
                path, TREATMENT, trial.outcome, event=trial.event, design="randomized", threads=1
            )
            model.report()
        except r2p_cli.InputError as error:
            return {"other refusal": str(error)}
        except Exception as error:
            return {"crash": repr(error)}
    document = model.to_dict()
    return {
        "p": document["heterogeneity"]["p_value"],
        "subgroups": len(document["subgroups"]),
        "covers": document["overall"]["low"] <= 0 <= document["overall"]["high"],
        "grave": sorted({each["code"] for each in document["warnings"] if each["grave"]}),
    }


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
