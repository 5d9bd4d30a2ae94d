import io
import sys

import pytest
from rich.cells import cell_len

from r2p_cli.model.records import Effect
from r2p_cli.report.content.figures import Precision, at_least, percent
from r2p_cli.report.render.safe import plain
from r2p_cli.report.render.terminal import print_evaluation, print_model
from tests.model.documents import (
    LONG_SPLITS,
    cut,
    effect,
    evaluation,
    full_model,
    model,
    model_without_treatment,
    typed,
)


@pytest.fixture
def show(monkeypatch):
    for name in ("NO_COLOR", "LC_ALL", "LANG", "COLUMNS"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("TERM", "xterm")

    def run(document, printer=print_model, encoding="utf-8", terminal=False, **options):
        stream = io.TextIOWrapper(io.BytesIO(), encoding)
        stream.isatty = lambda: terminal
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stdout", stream)
            printer(typed(document), **options)
        return stream.buffer.getvalue().decode(encoding)

    return run


def flat(text):
    return " ".join(text.split())


def test_the_answer_comes_first(show):
    assert show(model()).startswith('Where age < 65 and region in {north, east}, "Womens E-Mail" r')
    assert "\nThe subgroups differ in the effect on visit (p < 0.001)." in show(model())
    assert show(model(1)).startswith("No subgroups found")
    test = {"p_value": 0.31, "confirmed": False, "detectable_difference": 0.03}
    text = flat(show(model(heterogeneity=test)))
    assert text.startswith("There is no evidence that the subgroups differ (p = 0.31)")
    assert "exploratory" in text
    assert "about 3 percentage points" in text


def test_a_grave_warning_comes_before_any_effect_and_others_last(show):
    text = show(full_model())
    assert (
        text.index("almost no chance")
        < text.index("As the table stands")
        < text.index("few clusters")
    )


def test_the_arms_are_named(show):
    assert '"Womens E-Mail" raises the rate of visit = 1 compared with "No E-Mail"' in show(model())
    coded = model(treatment={"column": "drug", "treated": "1", "control": "0"}, overall=effect(0))
    assert "unclear whether drug = 1 raises or lowers" in show(coded)


def test_without_a_treatment_nothing_is_called_an_effect(show):
    document = model_without_treatment()
    for text in (show(document), show(evaluation(document), print_evaluation)):
        assert "mean of spend" in text
        assert "effect" not in text.lower()


def test_the_default_tree_is_short_and_marks_unconfirmed_splits(show):
    text = show(model(8))
    assert len(text.splitlines()) <= 56  # the headline spells out two rules
    assert text.count("not confirmed") == 4


@pytest.mark.parametrize("splits", [LONG_SPLITS, [cut("年齢" * 50 + c, 1) for c in "abcd"]])
def test_long_rules_wrap_at_80_columns_and_lose_nothing(show, splits):
    document = model(12, splits)
    text = show(document, min_effect=0.02)
    assert max(map(cell_len, text.splitlines())) <= 80
    for subgroup in document["subgroups"]:
        assert "".join(subgroup["rule"].split()) in "".join(text.split())


def test_the_plot_puts_each_interval_on_its_side_of_zero(show):
    lines = show(model(2, estimates=[0.1, -0.1])).splitlines()
    up, down = (line for line in lines if "●" in line)
    assert down.index("●") < down.index("│") == up.index("│") < up.index("●")


def test_an_interval_that_excludes_zero_but_is_unclear_is_explained(show):
    assert "excludes 0 in subgroup 2" in show(model(2, estimates=[0.1, 0.021]))


def test_only_the_coverage_that_is_guaranteed_is_claimed(show):
    document = model(2)
    individual = document["subgroups"][1]["individual"]
    individual.update(stated_coverage=0.8889, guaranteed_coverage=0.8889)
    assert "at least 88.8% of rows; there are too few calibration rows in subgroup 2" in flat(
        show(document, details=True)
    )
    individual["guaranteed_coverage"] = None
    document["intervals"]["caveats"] = [{"code": "clustered", "message": "Rows share villages."}]
    text = flat(show(document, details=True))
    assert "(not guaranteed)" in text
    assert "too wide to help" in text
    assert "Rows share villages." in text


def test_colour_appears_only_on_a_terminal_that_wants_it(show, monkeypatch):
    assert "\x1b[" in show(model(), terminal=True)
    assert "\x1b" not in show(model())
    monkeypatch.setenv("NO_COLOR", "1")
    assert "\x1b" not in show(model(), terminal=True)


def test_markup_and_escapes_in_names_stay_text(show):
    column = {"column": "\x1b[2J\u202e\n", "reason": "id"}
    text = show(model(2, [cut("[red]a[/b]:smile:", 1)], left_out=[column]))
    assert "[red]a[/b]:smile: < 1" in text
    assert "\\x1b[2J\\u202e\\n" in text


def test_output_falls_back_to_ascii(show, monkeypatch):
    assert "gr\\xf6\\xdfe < 1" in show(model(2, [cut("größe", 1)]), encoding="ascii")
    monkeypatch.setenv("LANG", "C")
    assert show(model()).isascii()


def test_a_closed_pipe_is_left_to_the_caller(monkeypatch):
    class Closed(io.StringIO):
        def write(self, text):
            raise BrokenPipeError

        def flush(self):
            raise BrokenPipeError

    monkeypatch.setattr(sys, "stdout", Closed())
    with pytest.raises(BrokenPipeError):
        print_model(typed(model()))


def test_an_evaluation_says_what_changed_and_what_was_not_checked(show):
    document = evaluation(holds=False)
    document["subgroups"][0]["effect"]["changed"] = True
    document["subgroups"][1]["effect"].update(new=None, p_value=None)
    document["subgroups"][2]["share"]["changed"] = True
    assert flat(show(document, print_evaluation)).startswith(
        "The result no longer holds on the new rows. The effect has changed in subgroup 1. "
        "The share of rows has moved in subgroup 3. "
        "There are too few new rows to check the effect in subgroup 2."
    )


def test_an_evaluation_that_checked_nothing_does_not_claim_success(show):
    document = evaluation(model(1))
    document["subgroups"][0]["effect"].update(new=None, p_value=None)
    assert show(document, print_evaluation).startswith("There are too few new rows")


@pytest.mark.parametrize(
    ("estimate", "error", "text"),
    [
        (0.000412, 0.0001, "0.00041"),
        (46.8123, 12, "46.8"),
        (12345.678, 500, "12,346"),
        (2.0456e9, 1e8, "2.05e9"),
        (3.21e-8, 1e-8, "3.2e-8"),
        (1000.1234, 0.01, "1,000.123"),
        (-1e-9, 0.01, "0.000"),
        (0, 0, "0"),
    ],
)
def test_digits_follow_the_scale_and_the_uncertainty(estimate, error, text):
    assert Precision.of_intervals([Effect(**effect(estimate, error))]).number(estimate) == text


def test_shares_are_not_rounded_into_a_false_claim():
    assert (percent(0.001), percent(0.999), at_least(0.94999)) == ("<1%", ">99%", "94.9%")


def test_plain_keeps_ordinary_text_and_is_idempotent():
    assert plain("größe 年齢 C:\\new") == "größe 年齢 C:\\new"
    assert plain(plain("a\x9b\r\u2066")) == "a\\x9b\\r\\u2066"
    assert plain("a\nb\x07", keep_newlines=True) == "a\nb\\x07"


def test_terms_are_explained_where_first_used_and_the_plot_has_a_key(show):
    text = flat(show(model(2)))
    assert text.split(" CI")[0].endswith("95% confidence interval, or")
    assert "The plot shows each effect as a dot, and its CI as a line." in text
