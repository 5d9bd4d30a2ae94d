import csv
import io
import json
import subprocess
import sys

import pytest

from r2p_cli.errors import InputError
from r2p_cli.model.document import dumps
from r2p_cli.report.formats import FORMATS, format_for
from tests.model.documents import (
    among,
    cut,
    evaluation,
    model,
    model_without_treatment,
    render_evaluation,
    render_model,
)
from tests.report.parsing import HOSTILE, Parsed, parsed


def named(text):
    """A model with this text wherever a user's words can appear."""
    return model(
        2,
        [(among(text, [text]), among(text, [text], negate=True))],
        treatment={"column": text, "treated": text, "control": text},
        outcome={"column": text, "binary": True, "event": text, "non_event": text},
        left_out=[{"column": text, "reason": "id"}],
        warnings=[{"code": code, "message": text} for code in ("poor_overlap", "other")],
        intervals={"method": "tight", "caveats": [{"code": "tight", "message": text}]},
    )


def as_html(document, format):
    return parsed(render_model(document, format, min_effect=0.02), format)


@pytest.mark.parametrize("format", ["html", "markdown"])
@pytest.mark.parametrize("text", HOSTILE)
def test_names_stay_text(format, text):
    document = named(text)
    page, harmless = as_html(document, format), as_html(named("harmless"), format)
    assert set(page.tags) == set(harmless.tags)
    assert page.attributes <= harmless.attributes | {"colspan"}
    assert "\u202e" not in "".join(page.texts)
    if text.isprintable():
        assert document["subgroups"][0]["rule"] in page.texts


def test_the_page_is_self_contained_and_draws_each_subgroup():
    html = render_model(model(12), "html")
    page = Parsed(html)
    assert not {"script", "link", "img"} & set(page.tags)
    assert not {"src", "href"} & page.attributes
    assert "url(" not in html
    assert page.tags.count("circle") == 2 * 12  # Its effect, and its individuals' median.
    assert html.count('<rect class="leaf"') == 2 * 12  # The wide tree and the narrow one.
    assert "Womens E-Mail: mean" in page.texts


def table(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_csv_has_a_row_per_subgroup_at_full_precision():
    document = model()
    for row, subgroup in zip(
        table(render_model(document, "csv")), document["subgroups"], strict=True
    ):
        assert row["rule"] == subgroup["rule"]
        assert float(row["effect_low"]) == subgroup["effect"]["low"]
    assert table(render_model(model_without_treatment(), "csv"))[0]["all_mean"] == "0.11"


@pytest.mark.parametrize("name", ["+SUM(A1)", "-2+3", "@cmd", "=1+1", "a;+SUM(A1)"])
def test_csv_text_cannot_become_a_formula(name):
    document = model(2, [cut(name, 1)])
    for text in (render_model(document, "csv"), render_evaluation(evaluation(document), "csv")):
        for cell in table(text)[0]["rule"].split(";"):
            assert not cell.lstrip('"').startswith(tuple("=+-@"))


def test_json_is_the_document_itself():
    assert json.loads(render_model(model(), "json")) == model()
    assert json.loads(render_evaluation(evaluation(), "json")) == evaluation()


@pytest.mark.parametrize("format", ["text", "markdown", "html", "csv"])
def test_an_evaluation_renders_with_gaps_and_true_effects(format):
    truth = {"column": "tau", "v_across": 0.2, "v_in": 0.03, "v_in_normalized": None}
    truth |= {"overlap": 0.1, "root_pehe": None, "width": 0.08, "coverage": None}
    truth["subgroups"] = [{"id": 1, "n": 200, "mean": 0.777, "variance": 0.1, "coverage": None}]
    document = evaluation(truth=truth)
    document["subgroups"][1] |= {"coverage": None}
    document["subgroups"][1]["effect"].update(new=None, p_value=None)
    text = render_evaluation(document, format)
    assert "0.777" in text
    assert "None" not in text


@pytest.mark.parametrize(
    ("format", "output", "expected"),
    [
        (None, None, "text"),
        (None, "-", "text"),
        (None, "a/Report.HTML", "html"),
        (None, "a.md", "markdown"),
        ("csv", "a.html", "csv"),
    ],
)
def test_the_extension_picks_the_format_unless_one_is_named(format, output, expected):
    assert format_for(format, output) == expected


def test_a_format_that_does_not_exist_is_refused():
    with pytest.raises(InputError, match="--format"):
        format_for(None, "report.pdf")
    with pytest.raises(InputError, match="markdown"):
        format_for("pdf", None)
    with pytest.raises(InputError, match="no SQL form"):
        render_evaluation(evaluation(), "sql")


def test_reports_import_nothing_heavy():
    script = f"""
import sys
from r2p_cli.model.store import read_model
from r2p_cli.report import formats
from r2p_cli.report.render import terminal
document = read_model("-")
terminal.print_model(document, min_effect=0.02)
assert "jinja2" not in sys.modules
for format in {FORMATS}:
    formats.render_model(document, format)
assert not {{"numpy", "polars", "scipy", "sklearn", "xgboost"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], input=dumps(model()).encode(), check=True)
