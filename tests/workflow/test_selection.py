"""--where, --join, --fill and crossed blocks, from the command line to the model and back."""

import io
import json
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import r2p_cli
from r2p_cli.errors import InputError
from r2p_cli.study.passes import batches, sampling
from r2p_cli.tables import pieces
from tests.experiments import assert_alike, covers, fit, grave, warnings_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ROLES = ("--treatment", "t", "--outcome", "y", "--threads", 1)
JOIN = ("--join", "people.csv", "--on", "id")
PAIN = "endpoint = 'pain'"


def stacked(count=400, seed=0):
    """A row for each person and endpoint. The drug lowers pain by 2, and raises pulse by 9."""
    rng = np.random.default_rng(seed)
    people = pl.DataFrame(
        {"id": range(count), "t": rng.integers(2, size=count), "age": rng.integers(20, 80, count)}
    )
    who, is_pain = np.repeat(np.arange(count), 2), np.tile([False, True], count)
    y = people["t"].to_numpy()[who] * np.where(is_pain, -2, 9) + rng.normal(size=2 * count)
    endpoint = np.where(is_pain, "pain", "pulse")
    return pl.DataFrame({"id": who, "endpoint": endpoint, "y": y.round(3)}), people


def saved(path="model.json"):
    return json.loads(Path(path).read_text())


@pytest.fixture(scope="module")
def pain_model():
    rows, people = stacked()
    return fit(rows, join=people, on="id", where=PAIN)


@pytest.fixture
def files(r2p):
    rows, people = stacked(seed=1)
    rows.write_csv("rows.csv")
    people[3:].write_csv("people.csv")


def test_the_model_is_that_of_the_rows_chosen_by_hand(pain_model):
    rows, people = stacked()
    chosen = rows.join(people, on="id", maintain_order="left").filter(pl.col("endpoint") == "pain")
    document, by_hand = pain_model.to_dict(), fit(chosen).to_dict()
    assert covers(document["overall"], -2)
    assert (document.pop("format_version"), by_hand.pop("format_version")) == (5, 1)
    assert document.pop("selection")["removed"] == 400
    assert_alike(document, by_hand, 1e-9)


def test_a_fit_from_a_pipe_records_what_it_did(r2p, files, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(Path("rows.csv").read_bytes())))
    report = " ".join(r2p("fit", "-", *ROLES, *JOIN, "--where", PAIN).out.split())
    assert "Joined people.csv on id: 6 rows had no match" in report
    assert f"Kept the rows where {PAIN}, which removed 400." in report
    join = {"table": "people.csv", "on": "id", "unmatched": 6, "in_both": []}
    assert saved()["selection"] == {"join": join, "where": PAIN, "removed": 400}
    assert saved()["rows"]["used"] == 397


def test_a_study_file_keeps_them_wherever_it_lies(r2p, files, monkeypatch):
    Path("plans").mkdir()
    flags = (*ROLES, *JOIN, "--where", PAIN, "--where", "age < 60", "--design", "randomized")
    assert r2p("init", "rows.csv", *flags, "--features", "age", "-o", "plans/a.toml").code == 0
    monkeypatch.chdir("plans")
    assert r2p("fit", "--study", "a.toml", "--threads", 1).code == 0
    assert saved()["selection"]["where"] == f"({PAIN}) AND (age < 60)"
    assert covers(saved()["overall"], -2)


def test_evaluate_chooses_rows_as_the_fit_did(pain_model):
    rows, people = stacked(seed=1)

    def evaluated(frame=rows, **options):
        result = pain_model.evaluate(frame, join=people, on="id", threads=1, **options).to_dict()
        return result["rows"]["used"], "outside_where" in [x["code"] for x in result["warnings"]]

    assert evaluated() == (400, False)
    assert evaluated(where="endpoint = 'pulse'") == (400, False)
    assert evaluated(where="id < 100") == (200, True)
    assert evaluated(rows.drop("endpoint")) == (800, True)
    with pytest.raises(InputError, match="--where true"):
        evaluated(rows.filter(pl.col("endpoint") == "pulse"))
    with pytest.raises(InputError, match="took some of its columns from --join"):
        pain_model.evaluate(rows)


def test_predict_drops_no_row_unless_told_to(r2p, files, pain_model):
    pain_model.save("model.json")
    predict = ("predict", "model.json", "rows.csv", *JOIN, "--threads", 1)
    whole, some = r2p(*predict), r2p(*predict, "--where", PAIN)
    assert "400 of these are not" in whole.err and "6 rows have no match" in whole.err
    assert "of these are not" not in some.err
    every, kept = (pl.read_csv(each.out.encode()) for each in (whole, some))
    assert every.columns[:6] == ["id", "endpoint", "y", "t", "age", "subgroup"]
    assert kept.equals(every[1::2])
    assert r2p(*predict, "-o", "people.csv").code == 2


@pytest.mark.slow
def test_workers_and_a_stream_choose_the_same_rows(r2p, monkeypatch):
    monkeypatch.setattr(sampling, "MOST_ROWS", 500)
    monkeypatch.setattr(batches, "BATCH_ROWS", 310)
    monkeypatch.setattr(pieces, "FEWEST_CELLS", 1)
    monkeypatch.setattr(pieces, "WANTED_TASKS", 3)
    rows, people = stacked(1_500)
    weight = pl.when(pl.int_range(pl.len()) == 2_701).then(-1).otherwise(1)
    rows = rows.with_columns(w=weight, y=pl.when(pl.col("id") != 1_000).then("y"))
    rows.write_parquet("rows.parquet", row_group_size=500)
    people.write_csv("people.csv")
    # No row of the first piece is kept.
    flags = ("rows.parquet", *ROLES, *JOIN, "--where", f"{PAIN} and id >= 600", "--fill", 0)
    for name, how in (("here.json", ()), ("there.json", ("--scheduler", "local"))):
        assert r2p("fit", *flags, "--features", "age", *how, "-o", name).code == 0
    here, there = saved("here.json"), saved("there.json")
    assert here["rows"]["streamed"] and (here["rows"]["used"], here["rows"]["filled"]) == (900, 1)
    for key in ("rows", "selection", "overall"):
        assert_alike(here[key], there[key], 1e-6)
    assert "in row 2,702." in r2p("fit", *flags, "--weights", "w", "--scheduler", "local").err


def test_a_condition_that_thins_one_arm_is_named():
    rng = np.random.default_rng(0)
    t, age = rng.integers(2, size=600), rng.integers(20, 80, 600)
    done = rng.random(600) < np.where(t, 0.6, 0.95)
    frame = pl.DataFrame({"t": t, "age": age, "done": done, "y": t + rng.normal(size=600)})
    assert "uneven_where" not in warnings_of(fit(frame, where="age < 50", features="age"))
    per_protocol = fit(frame, where="done")
    assert "uneven_where" in warnings_of(per_protocol) and not grave(per_protocol)
    assert "uneven_where" in grave(fit(frame, where="y < 1", features="age"))


def test_blocks_are_crossed_however_they_are_listed(r2p):
    """Only the combination of the two tells the chance of treatment, and the outcome."""
    rng = np.random.default_rng(0)
    site, sex = rng.integers(2, size=(2, 1_600))
    t = rng.random(1_600) < np.where(site == sex, 0.8, 0.2)
    y = t + 4 * (site == sex) + rng.normal(size=1_600)
    frame = pl.DataFrame({"site": site, "sex": sex, "t": t, "y": y})
    frame[:800].write_csv("a.csv")
    Path("a.toml").write_text('data = "a.csv"\nblock = ["site", "sex"]\nwhere = ["y > -99"]')
    overall = []
    for flags in (
        ("a.csv", "--block", "site,sex"),
        ("a.csv", "--block", "site", "--block", "sex"),
        ("--study", "a.toml"),
    ):
        assert r2p("fit", *flags, *ROLES).code == 0
        overall.append(saved()["overall"])
    assert covers(overall[0], 1) and overall[0] == overall[1] == overall[2]
    # Before `crossed` was known, `column` was looked up whole: an older `evaluate` stops.
    assert (saved()["blocks"]["column"], saved()["blocks"]["count"]) == ("site,sex", 4)
    check = r2p_cli.load("model.json").evaluate(frame[800:], threads=1).to_dict()
    assert covers(check["overall"]["new"], 1)


@pytest.mark.slow
def test_a_flag_that_takes_one_value_says_that_it_got_two(r2p, files, pain_model):
    pain_model.save("model.json")
    for command in (("fit", *ROLES, "-o", "b.json"), ("predict", "model.json")):
        run = r2p(*command, "rows.csv", *JOIN, "--on", "id", "--where", PAIN, "--strict")
        assert run.code == 3
        assert "--on was given more than once" in " ".join((run.out + run.err).split())


def test_evaluate_says_which_flags_are_not_its_own(pain_model):
    rows, people = stacked(seed=1)
    with pytest.raises(InputError, match="Only `r2p fit` takes --outcome"):
        pain_model.evaluate(rows.with_columns(y=None), join=people, on="id")
