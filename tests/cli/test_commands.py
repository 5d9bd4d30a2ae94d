"""Exit codes, streams and files, with the command run in this process."""

import json
import pickle
from pathlib import Path

import polars as pl
import pytest
from sklearn.linear_model import Ridge

from r2p_cli.model.document import seal
from tests.experiments import mixed_trial

pytestmark = pytest.mark.slow

FIT = ("fit", "trial.csv", "--treatment", "t", "--outcome", "y")


@pytest.fixture(autouse=True)
def files(tmp_path, trial, model):
    trial.write_csv(tmp_path / "trial.csv")
    model.save(tmp_path / "saved.json")


def from_one_file(model):
    document = model.to_dict()
    return seal(document | {"rows": document["rows"] | {"files": 1}})


def test_fit_report_and_predict(r2p, model, trial):
    fitted = r2p(*FIT, "--threads", 1)
    assert fitted.code == 0
    assert fitted.out.startswith("Where age >= 50 and region in {east, north}, t = 1 raises y")
    assert json.loads(Path("model.json").read_text()) == from_one_file(model)
    assert r2p("report", "model.json").out == fitted.out
    predicted = r2p("predict", "model.json", "trial.csv")
    assert (predicted.code, predicted.err) == (0, "")
    assert pl.read_csv(predicted.out.encode())["effect"].equals(model.predict(trial)["effect"])
    assert r2p("predict", "model.json", "trial.csv", "-o", "out.parquet").out == ""
    assert pl.read_parquet("out.parquet").equals(model.predict(trial))


def test_a_spreadsheets_file_gives_the_clean_files_model(r2p, model, trial):
    odd = trial.with_columns(pl.col("joined").dt.strftime("%d.%m.%Y")).rename({"y": " y "})
    text = odd.write_csv(
        separator=";", decimal_comma=True, null_value="#N/A", line_terminator="\r\n"
    )
    Path("trial.csv").write_bytes(f"Trial export\r\n\r\n{text}".encode("utf-16"))
    found = json.loads(r2p(*FIT[:3], "T", "--outcome", "Y", "--threads", 1, "-o", "-").out)
    written = {each["name"]: each.pop("written", None) for each in found["columns"]}
    assert written["age"]["blanks"] == ["#N/A"]  # for SQL alone
    assert seal(found) == from_one_file(model)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("fit", "trial.csv", "--outcome", "y"), "--no-treatment"),
        (("fit", "absent.csv", *FIT[2:]), "absent.csv"),
        ((*FIT, "--exclude", "regoin"), "region"),
        ((*FIT, "--alpha", "5"), "--alpha must be between"),
        ((*FIT, "--alpha", "nan"), "--alpha must be between"),
        ((*FIT, "--threads", "0"), "--threads"),
        ((*FIT, "--estimator", "lightgbm"), "xgboost, boosted"),
        ((*FIT, "--criterion", "best"), "auto or paper"),
        ((*FIT, "--no-treatment"), "needs a treatment"),
        ((*FIT, "--unknown"), "--unknown"),
        ((*FIT, "-o", "nowhere/model.json"), "nowhere"),
        ((*FIT, "-o", "trial.csv"), "is the input"),
        ((*FIT, "-o", "report.html"), "r2p report"),
        (("report", "trial.csv"), "trial.csv"),
        (("report", "saved.json", "-o", "saved.json"), "is the input"),
        (("predict", "saved.json", "trial.csv", "-o", "trial.csv"), "is the input"),
        (("predict", "saved.json", "trial.csv", "-o", "out.docx"), ".parquet"),
        (("predict", "-", "-"), "both"),
        (("evaluate", "saved.json", "trial.csv", "--format", "sql"), "no SQL form"),
    ],
)
def test_bad_usage_exits_2_and_loses_nothing(r2p, arguments, words):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    result = r2p(*arguments)
    assert (result.code, result.out) == (2, "")
    assert words in result.err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_file_that_is_no_model_is_never_replaced_by_one(r2p):
    Path("model.json").write_text('{"mine": 1}')
    assert r2p(*FIT).code == 2
    assert Path("model.json").read_text() == '{"mine": 1}'


def test_an_evaluation_never_replaces_a_model(r2p, model):
    model.save("other.json")
    assert "holds a model" in r2p("evaluate", "saved.json", "trial.csv", "-o", "other.json").err
    assert json.loads(Path("other.json").read_text()) == model.to_dict()


def test_a_bug_exits_1_without_a_traceback(r2p, monkeypatch):
    monkeypatch.setattr("r2p_cli.model.store.read_model", lambda source: 1 / 0)
    result = r2p("report", "saved.json")
    assert result.code == 1
    assert "ZeroDivisionError" in result.err
    assert "Traceback" not in result.err


def test_quiet_and_strict(r2p, trial):
    assert vars(r2p(*FIT, "--quiet", "--strict")) == {"code": 0, "out": "", "err": ""}
    trial.with_columns(twin="t").write_csv("trial.csv")
    assert vars(r2p(*FIT, "--quiet")) == {"code": 0, "out": "", "err": ""}
    piped = r2p(*FIT, "-o", "-", "--strict")
    assert piped.code == 3
    assert json.loads(piped.out)["left_out"][0]["column"] == "twin"
    assert "'twin'" in piped.err
    assert r2p("report", "model.json", "--strict").code == 3


def test_check_exits_3_only_when_the_result_fails(r2p):
    mixed_trial(800, 1).write_csv("same.csv")
    mixed_trial(800, 1, flip=True).write_csv("flipped.csv")
    assert vars(r2p("evaluate", "saved.json", "same.csv", "--check", "-q")) == {
        "code": 0,
        "out": "",
        "err": "",
    }
    assert r2p("evaluate", "saved.json", "flipped.csv").code == 0
    failed = r2p("evaluate", "saved.json", "flipped.csv", "--check", "-q", "-o", "status.json")
    assert failed.code == 3
    assert "its effect has changed" in failed.err
    assert json.loads(Path("status.json").read_text())["holds"] is False


def test_names_in_errors_stay_text(r2p, trial):
    trial.with_columns(t=pl.lit("\x1b[31m[bold]") + pl.col("region")).write_csv("trial.csv")
    result = r2p(*FIT, "--exclude", "\x1b[2J")
    assert "\x1b" not in result.err + r2p(*FIT).err
    assert "[bold]" in r2p(*FIT).err


def test_a_pickle_is_loaded_only_on_request(r2p, monkeypatch):
    Path("ridge.pkl").write_bytes(pickle.dumps(Ridge()))
    assert r2p(*FIT, "--estimator", "ridge.pkl").code == 0
    allowed = pl.read_csv(r2p("predict", "model.json", "trial.csv", "--allow-pickle").out.encode())
    assert allowed["effect"].is_finite().all()
    monkeypatch.setattr("r2p_cli.estimators.custom.restore", lambda state: pytest.fail("loaded"))
    refused = r2p("predict", "model.json", "trial.csv")
    assert "--allow-pickle" in refused.err
    rules_only = pl.read_csv(refused.out.encode())
    assert rules_only["subgroup"].equals(allowed["subgroup"])
    assert rules_only["effect"].null_count() == len(allowed)
