"""The answers in a study file are final."""

import json
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest

pytestmark = pytest.mark.slow

FLAGS = 'data = "trial.csv"\ntreatment = "t"\noutcome = "y"\nestimator = "boosted"\n'


@pytest.fixture
def fit(r2p):
    """Only those with the `trait` can be treated, as if it were an offer. `m` came later."""
    rng = np.random.default_rng(0)
    a, trait = rng.normal(size=600), rng.integers(2, size=600)
    t = trait * (a + rng.normal(size=600) > 0)
    y = t + rng.normal(size=600)
    pl.DataFrame({"a": a, "trait": trait, "m": y + a, "t": t, "y": y}).write_csv("trial.csv")

    def run(*arguments, keys="", design="observational"):
        marks = '[columns]\na = "before"\ntrait = "before"\nm = "after"\n'
        Path("study.toml").write_text(f'{FLAGS}design = "{design}"\n{keys}\n{marks}')
        return r2p("fit", *arguments, "--study", "study.toml", "--threads", 1)

    return run


def saved():
    return json.loads(Path("model.json").read_text())


@pytest.mark.parametrize("flag", ["keep", "features", "adjust", "by", "block"])
def test_a_list_that_names_a_later_column_is_a_contradiction(fit, flag):
    for run in (fit(keys=f'{flag} = ["m"]', design="auto"), fit(f"--{flag}", "m", design="auto")):
        assert run.code == 2
        assert f"""marks 'm' "after", but {flag} names it""" in " ".join(run.err.split())


def test_a_pattern_passes_over_a_later_column(fit):
    assert fit("--features", "*").code == 0
    assert [column["name"] for column in saved()["columns"]] == ["a", "trait"]


def test_init_turns_keep_into_a_mark_that_can_be_changed(r2p, fit):
    r2p("init", "trial.csv", "--treatment", "t", "--outcome", "y", "--keep", "m")
    text = Path("study.toml").read_text()
    assert 'm = "before"' in text and "keep =" not in text


def test_an_earlier_column_is_not_offered_as_an_instrument(r2p, fit):
    bare = r2p("fit", "trial.csv", "--treatment", "t", "--outcome", "y", "--exclude", "m")
    assert "--instrument trait" in bare.out
    assert "instrument" not in fit().out


def test_another_table_is_not_as_planned(fit):
    assert "As planned" in fit().out and "As planned" in fit("./trial.csv").out
    shutil.copy("trial.csv", "other.csv")
    report = " ".join(fit("other.csv").out.split())
    assert "As planned" not in report and "not the table that it names" in report


def test_init_asks_what_steered_and_its_file_answers_in_one_run(r2p, monkeypatch):
    rng = np.random.default_rng(1)
    k = rng.integers(3, size=900)
    t = rng.random(900) < 0.25 + 0.25 * k
    pl.DataFrame({"k": k, "t": t, "y": k + rng.normal(size=900)}).write_csv("trial.csv")
    with monkeypatch.context() as patch:
        typed = iter(["y\n", "none\n", "y\n", "?\n"])
        keys = type("Keys", (), {"isatty": lambda _: True, "readline": lambda _: next(typed)})
        patch.setattr("sys.stdin", keys())
        patch.setattr("sys.stderr.isatty", lambda: True)
        asked = r2p("init", "trial.csv", "--treatment", "t", "--outcome", "y").err
    assert "Did the chance of treatment depend on 'k'?" in asked
    assert r2p("fit", "--study", "study.toml", "--strict").code == 0
    assert saved()["blocks"]["column"] == "k"
    assert saved()["overall"]["low"] < 0 < saved()["overall"]["high"]
