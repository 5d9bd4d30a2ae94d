"""Published experiments: does the answer move with the seed?"""

import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import r2p_cli
from benchmarks.markdown import table

SEEDS = 10
_EMAIL = {"treatment": "segment", "outcome": "visit", "control": "No E-Mail"}
_AFTER_EMAIL = {"exclude": "conversion,spend"}

# file, the question, and the columns that a careful analyst would choose
EXPERIMENTS: list[tuple[str, dict[str, Any], dict[str, Any]]] = [
    ("hillstrom.csv", {**_EMAIL, "treated": "Womens E-Mail"}, _AFTER_EMAIL),
    ("hillstrom.csv", {**_EMAIL, "treated": "Mens E-Mail"}, _AFTER_EMAIL),
    (
        "actg175.csv",
        {"treatment": "treat", "outcome": "cd420"},
        {"exclude": "pidnum,arms,offtrt,cd496,r,cd820,cens,days"},
    ),
    (
        "star.csv",
        {"treatment": "stark", "outcome": "readk", "treated": "small", "control": "regular"},
        {"features": "gender,ethnicity,birth,lunchk,schoolk", "cluster": "schoolidk"},
    ),
    (
        "resumes.csv",
        {"treatment": "ethnicity", "outcome": "call", "treated": "afam"},
        {"exclude": "name"},
    ),
    (
        "thornton_hiv.csv",
        {"treatment": "any", "outcome": "got"},
        {"exclude": "tinc", "cluster": "villnum"},
    ),
    (
        "ihdp_npci_1.csv",
        {"header_row": 0, "treatment": "column_1", "outcome": "column_2"},
        {"exclude": "column_3:column_5", "design": "observational"},
    ),
]


def seeds_table(folder: Path) -> str:
    rows = [_row(folder / name, question | columns) for name, question, columns in EXPERIMENTS]
    return table(["experiment", "p-values", "first split", "seeds that agree"], rows)


def _row(path: Path, options: dict[str, Any]) -> list[object]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        models = [r2p_cli.fit(path, seed=seed, **options).to_dict() for seed in range(SEEDS)]
    p_values = [model["heterogeneity"]["p_value"] for model in models]
    firsts = Counter(
        m["tree"][1]["condition"]["column"] if m["tree"][1:] else "none" for m in models
    )
    name = f"{path.stem}, {models[0]['treatment']['treated']}"
    return [name, f"{min(p_values):.2g} to {max(p_values):.2g}", *firsts.most_common(1)[0]]
