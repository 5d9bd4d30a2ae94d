"""What every kind of study must do: fit, save, report, predict and evaluate, or say why not."""

import json

import jsonschema
import numpy as np
import polars as pl
import pytest

import r2p_cli
from benchmarks.kinds import KINDS
from r2p_cli import kinds
from r2p_cli.axes.kind import OutcomeType
from r2p_cli.model.schema import SCHEMA_PATH
from r2p_cli.options import FitOptions
from r2p_cli.report.formats import FORMATS
from r2p_cli.study.passes import batches, sampling
from tests.experiments import covers, grave
from tests.kinds.draws import draw, quick

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]
# The other shapes of a panel have tests of their own, in test_panel_shapes.py.
PLANTED = [
    name
    for name, kind in KINDS.items()
    if kind.planted and (name == "panel" or "time" not in kind.options)
]
# Made once: `jsonschema.validate` would check the schema itself on every call.
SCHEMA = json.loads(SCHEMA_PATH.read_text())
VALIDATOR = jsonschema.validators.validator_for(SCHEMA)(SCHEMA)


def options_of(name):
    return FitOptions(**{"outcome": "y", "treatment": "t"} | KINDS[name].options)


def axes(kind):
    return type(kind.outcome), type(kind.design)


def test_every_design_and_type_of_outcome_is_here():
    outcomes, designs = zip(*(axes(kinds.kind_for(options_of(n))) for n in PLANTED), strict=True)
    assert set(designs) == set(kinds.DESIGNS.values()) - {kinds.NoTreatment}
    assert set(outcomes) == set(OutcomeType.__subclasses__()) - {kinds.Secondary}


@pytest.mark.parametrize("way", ["clustered", "streamed"])
@pytest.mark.parametrize("name", PLANTED)
def test_each_kind_works_from_end_to_end(name, way, monkeypatch, tmp_path):
    data, fresh = draw(name, 4000 if way == "streamed" else 1920), draw(name, 1920, seed=1)
    frames, options = [data.frame, fresh.frame], {"by": "x1", "max_subgroups": 2}
    if way == "streamed":
        monkeypatch.setattr(sampling, "MOST_ROWS", 2000)
        monkeypatch.setattr(batches, "BATCH_ROWS", 1700)
    else:
        frames = [each.with_columns(site=pl.int_range(len(each)) // 12) for each in frames]
        options["cluster"] = "site"
    if (name, way) == ("panel", "streamed"):
        with pytest.raises(r2p_cli.InputError, match="at most 2,000 such units.*--baseline"):
            quick(name, frames[0], **options)
        return
    quick(name, frames[0], **options).save(tmp_path / "m.json")
    model = r2p_cli.load(tmp_path / "m.json")
    document, subgroup = model.to_dict(), model.predict(frames[1])["subgroup"].to_numpy()
    VALIDATOR.validate(document)
    assert axes(kinds.kind_of(model._fitted)) == axes(kinds.kind_for(options_of(name)))
    assert (document["format_version"] > 1, document["rows"]["streamed"]) == (
        True,
        way == "streamed",
    )
    assert (document["heterogeneity"]["confirmed"], grave(model)) == (True, [])
    assert document["tree"][1]["condition"]["column"] == "x0"
    assert [each["column"] for each in document["modifiers"][:1]] == (
        [] if name == "ratio" else ["x0"]
    )
    weight = 1 if fresh.weight is None else fresh.weight
    for each in document["subgroups"]:
        truth = np.average(fresh.effect, weights=weight * (subgroup == each["id"]))
        assert covers(each["effect"], truth, 3.5)
    assert sum(group["n"] for group in document["by"][0]["groups"]) == document["rows"]["used"]
    check = model.evaluate(frames[1])
    truth = np.average(fresh.effect, weights=fresh.weight)
    assert covers(check.to_dict()["overall"]["new"], truth, 3.5)
    for format in FORMATS:
        assert "x0" in model.report(format)
        assert format in ("sql", "svg", "latex") or "x0" in check.report(format)
    assert max(map(len, model.report().splitlines())) <= 80


@pytest.mark.parametrize("name", ["pairs", "competing", "instrument", "panel", "dose", "factorial"])
def test_init_writes_a_study_that_fits_as_the_flags_do(name, r2p):
    draw(name, 300).frame.drop("x2", "x3", "x4").write_csv("a.csv")
    given = {"treatment": "t", "outcome": "y", "design": "randomized", "estimator": "boosted"}
    flags = ["--features", "x0,x1"]
    for flag, value in (given | KINDS[name].options).items():
        flags += [f"--{flag}", *([] if value is True else np.ravel(value))]
    assert r2p("init", "a.csv", *flags).code == 0
    planned, direct = (
        r2p("fit", *x, "-o", "-") for x in (["--study", "study.toml"], ["a.csv", *flags])
    )
    assert json.loads(planned.out)["overall"] == json.loads(direct.out)["overall"]


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("instrument", {"dose": True}, "--dose does not apply with --instrument"),
        ("instrument", {"scale": "relative"}, "--scale relative does not apply"),
        ("instrument", {"treatment": "t,x0"}, "only one column"),
        ("instrument", {"instrument": "x0"}, "--instrument needs a column with two values"),
        ("instrument", {"treatment": "x0"}, "two values"),
        ("dose", {"block": "x0", "design": "auto"}, "--block does not apply"),
        ("dose", {"criterion": "paper"}, "plain difference"),
        ("dose", {"estimator": object()}, "PATH.pkl does not apply"),
        ("panel", {"time": None}, "needs --unit and --time"),
        ("panel", {"design": "auto"}, "--unit applies only with --design did"),
        ("pairs", {"propensity": 0.5}, "settles their chances"),
        ("pairs", {"block": "x0"}, "No value of 'x0' holds every arm"),
        ("competing", {"competing": [1]}, "the same value"),
        ("competing", {"competing": ["died"]}, "'died' does not occur"),
        ("delayed entry", {"entry": "x0"}, "--entry needs finite times"),
        ("three arms", {"entry": "x0"}, "--entry applies only with --status"),
        ("factorial", {"treated": 1}, "Every combination"),
        ("factorial", {"treatment": "a,a"}, "two parts"),
    ],
)
def test_what_does_not_go_together_is_refused_with_the_reason(name, options, words):
    with pytest.raises(r2p_cli.InputError, match=words):
        quick(name, draw(name, 200).frame, **options)
