"""r2p init, and fit --study."""

import hashlib
import io
import json
import shlex
import sys
import tomllib
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import r2p_cli
from r2p_cli.estimators import registry
from r2p_cli.workflow.study_reading import read_plan

START = ("init", "trial.csv", "--treatment", "t", "--outcome", "y", "--estimator", "boosted")
ODD = 'a "b"\n= c.d'


@pytest.fixture
def frame(r2p):
    rng = np.random.default_rng(0)
    t, age = rng.integers(2, size=600), rng.integers(20, 80, 600)
    y = 2 * t * (age >= 50) + rng.normal(size=600)
    later = {"m": t + rng.normal(size=600), "post_k": rng.normal(size=600)}
    columns = {"id": np.arange(600), "age": age, ODD: rng.normal(size=600), **later, "t": t, "y": y}
    (frame := pl.DataFrame(columns)).write_csv("trial.csv")
    return frame


def study(path="study.toml"):
    return tomllib.loads(Path(path).read_text(encoding="utf-8"))


def edit(*pairs):
    text = Path("study.toml").read_text(encoding="utf-8")
    for old, new in pairs:
        assert old in text
        text = text.replace(old, new)
    Path("study.toml").write_text(text, encoding="utf-8")


@pytest.fixture
def plan(r2p, frame):
    assert r2p(*START, "--design", "randomized", "--exclude", "m,post_k").code == 0
    edit(('= "unsure"', '= "before"'))


@pytest.fixture
def typing(monkeypatch):
    def type_lines(*lines):
        keys = io.StringIO("".join(f"{line}\n" for line in lines))
        keys.isatty = lambda: True
        monkeypatch.setattr(sys, "stdin", keys)
        monkeypatch.setattr(sys.stderr, "isatty", lambda: True)

    return type_lines


def test_off_a_terminal_it_chooses_nothing_and_fits_nothing(r2p, frame, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(registry, "fit_estimator", None)
        assert r2p(*START).code == 0
    written = study()
    assert written["design"] == "unsure"
    assert written["columns"] == {"id": "unused"} | dict.fromkeys(
        ["age", 'a "b" = c.d', "m", "post_k"], "unsure"
    )
    text = Path("study.toml").read_text(encoding="utf-8")
    assert "# Add lower-is-better = true, or higher-is-better = true." in text
    assert 'm = "unsure" # the arms differ in it' in text
    assert 'post_k = "unsure" # its name suggests a later measurement' in text


@pytest.mark.slow
def test_fit_refuses_until_every_question_is_answered(r2p, frame):
    r2p(*START)
    for words, answer in (
        ("assigned at random?", ('design = "unsure"', 'design = "randomized"')),
        ("when was 'age', ", ('\nm = "unsure"', '\nm = "after"')),
        ("'post_k' measured?", ('= "unsure"', '= "before"')),
    ):
        result = r2p("fit", "--study", "study.toml")
        assert (result.code, words in result.err, Path("model.json").exists()) == (2, True, False)
        edit(answer)
    assert r2p("fit", "--study", "study.toml", "--strict").out.startswith("Where age >= 50")


def test_on_a_terminal_hints_are_the_defaults(r2p, frame, typing):
    typing("tt", "t", "y", "maybe", "y", "", "")
    result = r2p("init", "trial.csv")
    assert (result.code, "Answer y, n or ?" in result.err) == (0, True)
    assert (study()["treatment"], study()["design"]) == ("t", "randomized")
    assert list(study()["columns"].values()) == ["unused", "before", "before", "after", "after"]


@pytest.mark.slow
def test_it_asks_which_way_is_the_benefit(r2p, frame, typing):
    typing("y", "", "", "down", "l")
    assert "Answer l, h or ?" in r2p(*START).err
    assert study()["lower-is-better"] is True
    for flags, is_lower in (((), True), (("--higher-is-better",), False)):
        assert r2p("fit", "--study", "study.toml", "-q", *flags).code == 0
        assert json.loads(Path("model.json").read_text())["lower_is_better"] is is_lower


@pytest.mark.parametrize(
    ("flags", "key"), [((), "higher-is-better"), (("--measure", "risk"), "lower-is-better")]
)
def test_of_a_survival_time_it_asks_whether_the_event_is_bad(r2p, frame, typing, flags, key):
    frame.select("age", "t", y=pl.col("y").exp(), died=pl.col("age") % 4 > 0).write_csv("trial.csv")
    typing("b")
    r2p(*START, "--status", "died", "--design", "randomized", "--features", "age", *flags)
    assert study()[key] is True


def test_the_user_overrules_the_hints(r2p, frame, typing):
    typing("n", "none", "m:post_k")
    r2p(*START)
    assert study()["design"] == "observational"
    assert list(study()["columns"].values()) == ["unused", "before", "before", "after", "after"]


def test_a_question_may_be_left_open_and_an_interview_broken_off(r2p, frame, typing):
    typing("?")
    assert (r2p(*START).code, Path("study.toml").exists()) == (2, False)
    typing("?", "?", "?")
    assert r2p(*START).code == 0
    assert set(study()["columns"].values()) == {"unused", "unsure"}


def test_without_the_outcome_that_is_a_question_too(r2p, frame):
    assert r2p("init", "trial.csv").code == 0
    assert "which column holds the treatment?" in r2p("fit", "--study", "study.toml").err


@pytest.mark.slow
def test_the_file_gives_what_its_flags_would(r2p, plan, frame):
    assert r2p("fit", "--study", "study.toml").code == 0
    model = json.loads(Path("model.json").read_text())
    digest = hashlib.sha256(Path("study.toml").read_bytes()).hexdigest()
    assert model["study"] == {"name": "study.toml", "sha256": digest, "overridden": []}
    by_flags = r2p_cli.fit(
        "trial.csv", "t", "y", design="randomized", features=["age", ODD], estimator="boosted"
    )
    for other in (
        by_flags,
        r2p_cli.fit(study="study.toml"),
        r2p_cli.fit(frame, study=Path("study.toml")),
    ):
        assert other.to_dict()["subgroups"] == model["subgroups"]


@pytest.mark.slow
def test_flags_override_the_file_and_the_report_says_so(r2p, plan):
    result = r2p("fit", "trial.csv", "--study", "study.toml", "--exclude", "age", "--outcome", "y")
    assert "Searched 1 of the table's 7 columns" in " ".join(result.out.split())
    assert "but with --exclude given beside it" in " ".join(result.out.split())


@pytest.mark.slow
def test_a_printed_line_keeps_the_study_file(r2p, plan, frame):
    frame.with_columns(pweight=1 + pl.col("age") / 9).write_csv("trial.csv")
    edit(("[columns]", '[columns]\npweight = "after"'))
    printed = r2p("fit", "--study", "study.toml").out.splitlines()
    (line,) = (each for each in printed if each.startswith("r2p"))
    assert line == "r2p fit --study study.toml --weights pweight"
    assert r2p(*shlex.split(line)[1:], "--strict").code == 0


@pytest.mark.slow
def test_the_data_is_found_from_the_files_folder(r2p, frame):
    Path("plans").mkdir()
    r2p(*START, "--design", "randomized", "--features", "age", "-o", "plans/a.toml")
    assert study("plans/a.toml")["data"] == "../trial.csv"
    assert r2p("fit", "--study", "plans/a.toml").code == 0


def test_a_column_that_the_file_does_not_list_is_an_open_question(r2p, plan, frame):
    frame.with_columns(extra=pl.col("age") % 7).write_csv("more.csv")
    assert "when was 'extra' measured?" in r2p("fit", "more.csv", "--study", "study.toml").err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("\ndesign", "\ndesing", "unknown key 'desing'. Did you mean 'design'?"),
        ("\nage =", "\nagee =", "no column 'agee'. Did you mean 'age'?"),
        ('\nage = "before"', '\nage = "earlier"', "'age' under [columns] must be one of"),
        ("[columns]", "[columns]\nseed = 3", "A flag goes above [columns]"),
        (
            "\ndesign",
            '\nno-treatment = "false"\ndesign',
            "no-treatment has the wrong kind of value",
        ),
        ("\ndesign", "\nalpha = 7\ndesign", "--alpha must be between"),
        ('"boosted"', '"evil.pkl"', "Give a pickled model on the command line"),
        ('"randomized" #', "randomized #", "is not a study file"),
        ('data = "trial.csv"', "", "Name the table"),
    ],
)
def test_a_fault_in_the_file_is_named(r2p, plan, old, new, words):
    edit((old, new))
    result = r2p("fit", "--study", "study.toml")
    assert (result.code, words in result.err) == (2, True), result.err


def test_a_study_file_is_never_overwritten(r2p, plan):
    before = Path("study.toml").read_bytes()
    assert (r2p(*START).code, r2p("fit", "--study", "study.toml", "-o", "study.toml").code) == (
        2,
        2,
    )
    assert Path("study.toml").read_bytes() == before


TYPED = 'data = "trial.csv"\ndesign = "randomized"\nsheet = "1"\n[columns]\n"âge" = "after"\n'


@pytest.mark.parametrize(
    "content",
    [
        *(TYPED.encode(encoding) for encoding in ("utf-16", "utf-16-be", "utf-8-sig")),
        TYPED.replace("\n", "\r").encode(),
        TYPED.replace("after", "After ").encode(),
        TYPED.replace("randomized", "Randomised").encode(),
        TYPED.replace('"1"', "1").encode(),
        TYPED.replace('"trial.csv"', r"'.\trial.csv'").encode(),
    ],
    ids=range(8),
)
def test_a_file_as_people_type_it(tmp_path, content):
    (path := tmp_path / "study.toml").write_bytes(content)
    found = read_plan(str(path))
    assert (found.data, found.columns) == (str(tmp_path / "trial.csv"), {"âge": "after"})
    assert found.flags == {"design": "randomized", "sheet": "1"}
    assert found.sha256 == hashlib.sha256(content).hexdigest()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (TYPED.encode("cp1252"), "Line 5 .* ANSI. Save the file again"),
        (TYPED.replace('"after"\n', "“after”").encode(), "“after”\nIt has curly quotes"),
        (TYPED.replace("trial", r"C:\Users\trial").encode(), "backslash starts an escape"),
        (TYPED.replace("trial", r"new\trial").encode(), "backslash starts an escape"),
        (TYPED.replace("sheet =", "sheet\u00a0=").encode(), "no-break space"),
        (TYPED.replace('"1"', "True").encode(), "sheet = True\nA line is like"),
    ],
    ids=range(6),
)
def test_what_an_editor_or_a_habit_broke_is_named(tmp_path, content, words):
    (path := tmp_path / "study.toml").write_bytes(content)
    with pytest.raises(r2p_cli.InputError, match=words):
        read_plan(str(path))
