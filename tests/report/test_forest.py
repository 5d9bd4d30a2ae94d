"""The forest plot in each of its formats."""

import csv
import io
import math
import re
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from msgspec import to_builtins

from r2p_cli.errors import InputError
from r2p_cli.model.rules import Condition, describe, without_name
from r2p_cli.report.content.forest import forest
from r2p_cli.workflow.shrunken import add_shrunken
from tests.experiments import fit
from tests.model import documents
from tests.model.documents import render_model
from tests.report.parsing import HOSTILE, parsed

SVG = "{http://www.w3.org/2000/svg}"
TEX = [r"\input{/none} %_#$&^~", '[1em] * -- !` "a" ^^5c }', "é ≥ µg 北京 😀 ð \uffff", "x" * 90]


def group(rule, odds, events, difference=-0.1):
    effect = {"estimate": difference, "low": difference - 0.1, "high": difference + 0.1}
    effect |= {"std_error": 0.05, "degrees_of_freedom": 99, "direction": "unclear"}
    effect["odds_ratio"] = dict(zip(("estimate", "low", "high"), odds, strict=True))
    return {"rule": rule, "n": 200, "effect": effect, "rows": [90, 110], "events": events}


def trial(name="site"):
    """With odds ratios, one of them 0 and one infinite, and a group too small to measure."""
    document = documents.model(2)
    document["overall"] |= {"rows": [400, 400], "events": [90, 50]}
    for effect in (document["overall"], *(each["effect"] for each in document["subgroups"])):
        effect["odds_ratio"] = {"estimate": 0.5, "low": 0.4, "high": 0.625}
    rules = [
        describe(Condition(column=name, kind="text", values=[v], negate=False, missing=False))
        for v in ("a", "b", "c", "d", name)
    ]
    groups = [
        group(rules[0], (0.25, 0.125, 0.5), [40, 18]),
        group(rules[1], (1.0, 0.5, 2.0), [30, 37]),
        group(rules[2], (0, 0, 0.9), [4, 0]),
        group(rules[3], (None, 0.3, None), [0, 2]),
        {"rule": rules[4], "n": 3, "effect": None, "rows": [1, 2], "events": [0, 1]},
    ]
    document["by"] = [{"column": name, "p_value": 0.31, "ratio_p_value": 0.042, "groups": groups}]
    document["variable_labels"] = {document["outcome"]["column"]: name}
    model = documents.typed(document)
    add_shrunken(model)
    return to_builtins(model)


def texts(svg):
    return [each.text for each in ElementTree.fromstring(svg).iter(f"{SVG}text")]


@pytest.mark.parametrize("format", ["text", "markdown", "html", "svg", "latex"])
def test_every_format_has_the_figures_in_order(format):
    text = render_model(trial(), format, details=True)
    text = text[text.index("Overall", text.find("named in advance") + 1) :]
    order = ["0.50 (0.40 to 0.62)", "p = 0.042", "p = 0.31", "0.25 (0.12 to 0.50)", "at most 0.90"]
    order += ["at least 0.30", "too little data", "(exploratory)"]
    places = [text.index(each) for each in order]
    assert places == sorted(places)
    assert text.index("18/110") < text.index("40/90")


def test_what_was_named_comes_first_on_one_axis():
    page = render_model(trial(), "html")
    assert re.findall("<h2>(.*)</h2>", page)[:2] == ["Subgroups named in advance", "Subgroups"]
    assert max(map(len, render_model(trial(), "text", details=True).splitlines())) <= 80


def test_the_marks_lie_where_the_log_axis_says():
    root = ElementTree.fromstring(render_model(trial(), "svg"))
    ticks = {t.text: float(t.get("x")) for t in root if t.get("text-anchor") == "middle"}
    ratio, x = next((float(label), x) for label, x in ticks.items() if label != "1")
    per_log = (x - ticks["1"]) / math.log(ratio)
    squares = [float(each.get("x")) + 1.5 for each in root.iter(f"{SVG}rect") if each.get("x")]
    expected = [ticks["1"] + per_log * math.log(each) for each in (0.25, 1, 0.5, 0.5)]
    assert squares == pytest.approx(expected, abs=0.3)
    assert root.get("width") == "89.0mm"
    colours = {each.get(key) for each in root.iter() for key in ("fill", "stroke")}
    assert colours <= {None, "none", "#000", "#fff", "#595959"}


def test_a_group_without_events_in_an_arm_is_shrunken_too():
    shrunken = [g["effect"]["shrunken"] for g in trial()["by"][0]["groups"][:4]]
    low, high, none, only = (each["estimate"] for each in shrunken)
    assert 0.25 < low < high < 1 and 0.1 < none < 0.5 < only < 2
    assert {each["scale"] for each in shrunken} == {"odds"}


def test_csv_has_the_figures_numbers():
    document = trial()
    lines = list(csv.DictReader(io.StringIO(render_model(document, "csv"))))
    shrunken = document["by"][0]["groups"][0]["effect"]["shrunken"]
    assert (float(lines[2]["shrunken_low"]), lines[2]["shrunken_scale"]) == (
        shrunken["low"],
        "odds",
    )
    assert (lines[2]["overall_odds_ratio"], lines[2]["overall_treated_events"]) == ("0.5", "50")
    assert float(lines[0]["search_p_value"]) == document["heterogeneity"]["p_value"]


@pytest.mark.parametrize("name", HOSTILE + TEX)
def test_names_stay_text(name):
    figure = ElementTree.fromstring(render_model(trial(name), "svg"))
    shapes = {each.tag.removeprefix(SVG) for each in figure.iter()}
    assert shapes == {"svg", "title", "rect", "path", "circle", "text"}
    for format in ("html", "markdown"):
        page, harmless = (parsed(render_model(trial(x), format), format) for x in (name, "site"))
        assert set(page.tags) == set(harmless.tags)
    assert r"\input" not in render_model(trial(name), "latex")


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs TeX")
def test_the_table_compiles_whatever_the_names(tmp_path):
    body = "\\clearpage\n".join(render_model(trial(name), "latex") for name in HOSTILE + TEX)
    source = rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "a.tex").write_text(source, encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-no-shell-escape", "-interaction=batchmode", "a.tex"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)


def test_a_long_table_goes_on_to_another_page():
    document = trial()
    document["by"] *= 9
    pages = render_model(document, "latex").split(r"\begin{table}")[1:]
    assert [page.count("18/110") for page in pages] == [5, 4]
    assert "(continued)" in pages[1]


def test_a_figure_keeps_the_doubts_of_its_report():
    document = trial()
    document["warnings"] = [{"code": "uneven_missing", "message": "", "grave": True}]
    assert "In doubt" in " ".join(texts(render_model(document, "svg")))
    assert "In doubt" in render_model(document, "latex")
    with pytest.raises(InputError, match="Drop --min-effect"):
        render_model(document, "svg", min_effect=1)
    document["warnings"][0]["code"] = "poor_overlap"
    with pytest.raises(InputError, match="no effects to show"):
        render_model(document, "svg")


@pytest.mark.parametrize(
    ("rule", "short"),
    [("40 <= age < 65", "40 to < 65"), ("age >= 65", ">= 65"), ("age is missing", "missing"),
     ("age = is old", "is old"), ('age = "1 <= age < 2"', "1 <= age < 2"),
     ('age = "missing"', '"missing"')],
)  # fmt: skip
def test_a_group_is_named_without_its_column(rule, short):
    assert without_name(rule, "age") == short


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["dta", "sav", "xport"])
def test_a_labelled_file_of_three_arms_from_end_to_end(kind, tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / f"a.{kind.replace('xport', 'xpt')}"
    data = pd.DataFrame({"t": np.arange(600) % 3, "sex": np.arange(600) % 2})
    data["y"] = rng.normal(data.t + 0.3 * data.sex * (data.t == 2))
    labels = {"t": "Planned arm", "sex": "Sex at birth", "y": "Change in pain"}
    getattr(pyreadstat, f"write_{kind}")(data, path, column_labels=labels)
    model = fit(path, control="0", by="sex", estimator="boosted", where="sex >= 0")
    shown = texts(model.report("svg"))
    assert {"Effect of Planned arm on Change in pain", "Sex at birth"} <= set(shown)
    assert len([x for x in forest(documents.typed(model.to_dict())).lines if x.shrunken]) == 4
    for arm in "12":
        women, men = (g["effect"]["effects"][arm] for g in model.to_dict()["by"][0]["groups"])
        low, high = sorted((women["estimate"], men["estimate"]))
        assert all(low < each["shrunken"]["estimate"] < high for each in (women, men))


@pytest.mark.slow
def test_curves_have_numbers_at_risk():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"t": np.arange(300) % 2, "y": rng.integers(2, 60, 300)})
    data["dead"], data["since"] = rng.integers(2, size=300), rng.integers(2, size=300)
    model = fit(data, status="dead", entry="since", horizon=40, estimator="boosted")
    own = data[data.t == 0]
    expected = [sum(own.since == 0), *(sum(own.y >= time) for time in (10, 20, 30, 40))]
    assert model.to_dict()["subgroups"][0]["arms"]["control"]["at_risk"] == expected
    assert "At risk" in (page := parsed(model.report("html"), "html")).texts
    assert set(map(str, expected)) <= set(page.texts)
    assert f"% ({expected[-1]})" in model.report(details=True)


def test_an_overall_effect_that_the_report_withholds_is_not_drawn():
    document = trial()
    document["warnings"] = [{"code": "poor_overlap", "message": "No overlap.", "grave": True}]
    overall = forest(documents.typed(document)).lines[0]
    assert (overall.drawn, overall.span) == ("not given", None)
