"""One fit of one table. Workers cannot import this from `__main__`."""

import json
import tempfile
import warnings
from pathlib import Path
from typing import Any

import r2p_cli
from benchmarks.coins.trials import TREATMENT, Trial

Result = dict[str, Any]


def saved(folder: Path, trial: Trial) -> Result:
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
