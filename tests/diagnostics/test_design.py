"""Columns from after the treatment: the question, its answers, and the two designs."""

import json
import shlex
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy.special import expit
from sklearn.linear_model import LinearRegression

import r2p_cli
from r2p_cli.estimators.base import Features, Sample
from r2p_cli.study.covariates.copies import copies_outcome
from r2p_cli.study.covariates.departure import departure_of
from tests.experiments import answers, covers, fit, grave, mended, rules, warnings_of

pytestmark = pytest.mark.slow

ROWS = 800
RANDOMIZED, CHOSEN = "If it was randomized", "If it was not"


def trial(seed=0, effect=0.6):
    rng = np.random.default_rng(seed)
    a, b, t = rng.normal(size=ROWS), rng.normal(size=ROWS), rng.integers(2, size=ROWS)
    return pl.DataFrame({"a": a, "b": b, "t": t, "y": 0.5 * a + effect * t + rng.normal(size=ROWS)})


def noise(seed, size=1.0):
    return pl.Series(np.random.default_rng([seed, 5]).normal(0, size, ROWS))


LATER = {
    "a transform": lambda f: f.with_columns(m=pl.col("y").exp()),
    "two that add up to it": lambda f: f.with_columns(m=pl.col("y") + noise(1, 4), n=noise(1, 4)),
    "several noisy readings": lambda f: f.with_columns(
        **{f"m{k}": pl.col("y") + noise(k, 2.5) for k in range(8)}
    ),
    "a threshold of it": lambda f: f.with_columns(m=pl.col("y") > 0.3),
}


def first_in_file(frame):
    """So that neither names nor places give them away."""
    return (
        frame.select(pl.exclude("t", "y"), "t", "y")
        .insert_column(0, pl.Series("age", np.arange(ROWS) % 50))
        .with_columns(sex=pl.int_range(ROWS) % 2)
        .select(pl.exclude("y"), "y")
    )


@pytest.mark.parametrize("kind", LATER)
def test_the_randomized_answer_gives_the_plain_difference(kind):
    frame = first_in_file(LATER[kind](trial()))
    bare = fit(frame, estimator="boosted")
    plain = bare.to_dict()["unadjusted"]
    assert "'m" in " ".join(warnings_of(bare).values())
    assert bare.report().startswith("No answer yet")
    assert answers(bare)[RANDOMIZED]["effect"] == plain
    after = mended(bare, frame, RANDOMIZED).to_dict()
    assert {each["code"] for each in after["warnings"] if each["grave"]} <= {
        "rule_on_unnamed_column"
    }
    assert after["overall"]["estimate"] == pytest.approx(plain["estimate"], abs=0.02)
    assert after["overall"]["std_error"] == pytest.approx(plain["std_error"], rel=0.05)
    assert {"a", "b"} <= {column["name"] for column in after["columns"]}


def test_a_restatement_is_caught_where_there_is_no_effect():
    frame = LATER["two that add up to it"](trial(effect=0))
    assert "copies_outcome" in grave(fit(frame))
    assert fit(frame, design="randomized").to_dict()["overall"]["std_error"] > 0.06


def test_honest_covariates_may_all_but_fix_the_outcome():
    frame = trial().with_columns(
        y=5 * pl.col("a") + pl.col("t") * (pl.col("b") > 0) + noise(0, 0.05)
    )
    for design in ("auto", "randomized"):
        model = fit(frame, design=design, estimator="boosted")
        assert warnings_of(model) == {}
        assert model.to_dict()["overall"]["std_error"] < 0.05


def test_clean_trials_seldom_draw_a_grave_warning():
    models = [fit(trial(seed), estimator="boosted", max_depth=0) for seed in range(25)]
    assert sum(bool(set(grave(model)) - {"limited_search"}) for model in models) <= 2


def observational(rows=2000, steepness=1.0):
    rng = np.random.default_rng(0)
    age, before = rng.normal(50, 10, rows), rng.normal(80, 12, rows)
    t = rng.random(rows) < expit(steepness * (age - 50) / 10)
    change = (age - 50) / 5 + 2 * t + rng.normal(0, 2, rows)
    return pl.DataFrame({"age": age, "kg1": before, "t": t, "kg2": before + change, "y": change})


def test_an_observational_study_keeps_its_confounders_and_loses_the_later_reading():
    bare = fit(frame := observational())
    (answer,) = (each for premise, each in answers(bare).items() if CHOSEN in premise)
    assert "only 'kg2' came after it" in answer["premise"]
    after = mended(bare, frame, CHOSEN)
    assert grave(after) == []
    assert covers(after.to_dict()["overall"], answer["effect"]["estimate"], errors=0.3)
    assert covers(after.to_dict()["overall"], 2)
    assert not covers(after.to_dict()["unadjusted"], 2)


def test_poor_overlap_is_set_aside_and_said():
    model = fit(observational(3000, 4).drop("kg2"), design="observational")
    document = model.to_dict()
    assert document["rows"]["outside_overlap"] + document["rows"]["used"] == 3000
    assert document["rows"]["outside_overlap"] > 1000
    assert covers(document["overall"], 2)
    assert "rows where the arms overlap" in " ".join(model.report().split())


def test_without_overlap_no_figure_is_printed():
    model = fit(observational(100, 9).drop("kg2"), design="observational", keep="age")
    assert "poor_overlap" in grave(model)
    assert "CI" not in model.report()


@pytest.mark.parametrize("options", [{}, {"propensity": 0.5}, {"design": "observational"}])
@pytest.mark.parametrize("kind", ["category", "tail"])
def test_a_stratum_with_one_arm_makes_no_subgroup(kind, options):
    frame = trial().with_columns(site=pl.Series(list("pqrstuvw") * (ROWS // 8)))
    alone = pl.col("site") == "p" if kind == "category" else pl.col("b") > 1.2
    model = fit(
        frame.with_columns(t=(pl.col("t") == 1) | alone, y=pl.col("y") + 6 * alone), **options
    )
    assert rules(model) == ["all rows"]
    assert covers(model.to_dict()["overall"], 0.6)


@pytest.mark.parametrize("design", ["auto", "randomized"])
def test_adjust_corrects_for_a_column_and_never_splits_on_it(design):
    late = (noise(3) > 0).cast(int)
    frame = trial().with_columns(wave=late, t=noise(4) + 1.2 * late > 0.6)
    frame = frame.with_columns(
        y=3 * late + pl.col("t") * (2 * late + 2 * (pl.col("a") > 0)) + noise(5)
    )
    model = fit(frame, adjust="wave", design=design)
    assert {rule.split()[0] for rule in rules(model)} == {"a"}
    assert covers(model.to_dict()["overall"], 2)
    assert grave(model) == []


def test_the_printed_line_runs_in_a_shell(r2p):
    frame = LATER["a transform"](trial()).rename({"t": "it's the arm"})
    frame.write_csv("my trial.csv", separator="|")
    arguments = (
        "--treatment",
        "it's the arm",
        "--outcome",
        "y",
        "--delimiter",
        "pipe",
        "-o",
        "m.json",
    )
    printed = r2p("fit", "my trial.csv", *arguments).out.splitlines()
    lines = [each for each in printed if each.startswith("r2p fit")]
    for line, design in zip(lines, ("randomized", "observational"), strict=True):
        assert r2p(*shlex.split(line)[1:]).code == 0
        assert json.loads(Path("m.json").read_text())["settings"]["design"] == design


def test_a_warning_names_five_columns_at_most():
    frame = trial().with_columns(**{f"m{k}": pl.col("t") + noise(k) for k in range(12)})
    text = warnings_of(fit(frame, estimator="boosted"))["possible_post_treatment"]
    assert text.partition("\n")[0].count("'m") == 5
    assert "and 7 more" in text


def test_the_plain_difference_is_of_all_rows_even_where_some_were_set_aside():
    frame = trial().with_columns(m=2.5 * pl.col("t") + pl.col("y"))
    document = fit(frame, estimator="boosted").to_dict()
    assert document["rows"]["outside_overlap"] > 100
    means = frame.group_by("t").mean().sort("t")["y"]
    assert document["unadjusted"]["estimate"] == pytest.approx(means[1] - means[0])


def test_an_effect_that_varies_with_an_adjusted_column_splits_no_other():
    model = fit(trial().with_columns(y=pl.col("y") + 2 * pl.col("a") * pl.col("t")), adjust="a")
    assert rules(model) == ["all rows"]
    assert model.report().startswith("No subgroups found, though the effect on y varies")


def chosen_treatment(seed=0):
    """Age steers the treatment, whose effect is 1."""
    rng = np.random.default_rng(seed)
    age = rng.normal(size=2_000)
    t = (rng.random(2_000) < expit(0.7 * age)).astype(int)
    return pl.DataFrame({"age": age, "t": t, "y": age + t + rng.normal(size=2_000)}), rng


def test_a_band_of_the_outcome_is_no_confounder():
    frame = chosen_treatment()[0].with_columns(m=pl.col("y") < -1.5).select("m", "age", "t", "y")
    bare = fit(frame, estimator="boosted", design="observational")
    assert "'m'" in warnings_of(bare)["copies_outcome"]
    after = mended(bare, frame, "came after")
    assert grave(after) == []
    assert covers(after.to_dict()["overall"], 1)


def test_an_honest_cause_that_parts_the_outcomes_is_no_band():
    frame = trial()
    cause, arm, y = (frame["b"] > 0).to_numpy() + 0.0, frame["t"].to_numpy(), frame["y"].to_numpy()
    assert not copies_outcome(cause, 2, y + 30 * cause, arm, binary=False)
    assert copies_outcome((y > 1.5) + 0.0, 2, y, arm, binary=False)


def test_take_up_is_not_mistaken_for_poor_overlap():
    frame, rng = chosen_treatment()
    took = frame["t"] * pl.Series(rng.random(len(frame)) < 0.6)
    frame = frame.with_columns(m=took, y=pl.col("y") + 2 * took)
    bare = fit(frame, estimator="boosted", design="observational")
    assert "'m'" in warnings_of(bare)["possible_post_treatment"]
    assert covers(mended(bare, frame, "came after").to_dict()["overall"], 1 + 2 * 0.6)
    assert grave(fit(frame, estimator="boosted", design="observational", keep="m")) == []


def test_numbered_subjects_with_several_rows_are_clusters():
    rng = np.random.default_rng(0)
    who, t = np.repeat(np.arange(59), 4), np.repeat(np.arange(59) >= 28, 4)
    y = rng.normal(size=59)[who] + rng.normal(0, 0.3, len(who))
    frame = pl.DataFrame({"y": y, "t": t, "visit": np.tile(range(4), 59), "who": who})
    for design in ("auto", "randomized"):
        after = mended(fit(frame, estimator="boosted", design=design), frame, "who")
        assert after.to_dict()["cluster"]["column"] == "who"


def test_the_labels_of_counted_cells_are_no_clusters():
    cells = pl.DataFrame(
        [(g, t, y) for g in "abcdef" for t in (0, 1) for y in (0, 1)], ["g", "t", "y"], orient="row"
    )
    cells = cells.with_row_index("rownames").with_columns(n=100)
    assert grave(fit(cells, count="n", estimator="boosted")) == []


def test_both_answers_are_shown_whichever_is_true():
    chosen, later = (
        chosen_treatment()[0],
        trial().with_columns(m=pl.col("y") + pl.col("t") + noise(1)),
    )
    for frame, true, truth in ((chosen, CHOSEN, 1), (later, RANDOMIZED, 0.6)):
        model = fit(frame, estimator="boosted")
        assert [premise[: len(CHOSEN)] for premise in answers(model)] == [RANDOMIZED[:13], CHOSEN]
        for premise, answer in answers(model).items():
            assert covers(answer["effect"], truth) == premise.startswith(true)
            assert answer["command"] in model.report()
        assert "Overall" not in model.report()


def with_later_columns():
    """`m` shows that there are some. `k` is balanced, but tells who gained."""
    gained = noise(6) > 0
    frame = trial(effect=0).with_columns(y=pl.col("y") + 2 * pl.col("t") * gained, k=gained)
    return frame.with_columns(m=pl.col("t") + noise(7)).select(pl.exclude("y"), "y")


def test_a_rule_on_an_unnamed_column_is_asked_about_where_the_table_has_later_ones():
    frame = with_later_columns()
    model = fit(frame, design="randomized", estimator="boosted")
    assert grave(model) == ["rule_on_unnamed_column"]
    assert "k" not in searched(mended(model, frame, "came after"))
    kept = mended(model, frame, "came before")
    assert (grave(kept), rules(kept)) == ([], ["k = false", "k = true"])
    assert "hold only if" not in kept.report()


def test_without_them_the_headline_states_the_premise_and_the_scope():
    model = fit(
        with_later_columns().drop("m"), design="randomized", exclude="b", estimator="boosted"
    )
    top = " ".join(model.report().partition("\n\n")[0].split())
    assert grave(model) == []
    assert "of the table's 5 columns: a and k. The rules hold only if k was fixed before" in top


def test_the_details_list_every_column_that_was_left_out():
    later = {f"m{k}": pl.col("t") + noise(k) for k in range(9)}
    frame = trial().with_columns(**later, one=1, number=pl.int_range(ROWS))
    model = fit(frame, design="randomized", exclude="b", estimator="boosted")
    for page in (model.report(details=True), model.report("html")):
        section = " ".join(
            page.partition("Columns not used in full")[2].partition("Methods")[0].split()
        )
        assert all(name in section for name in later)
        for words in (
            "the arms differ in it",
            "constant: one",
            "identifier: number",
            "excluded: b",
        ):
            assert words in section


def searched(model):
    document = model.to_dict()
    return {column["name"] for column in document["columns"]} - set(document["adjust"])


def test_neither_places_nor_names_decide_what_is_searched():
    frame = with_later_columns().with_columns(c=noise(8), a=3 * pl.col("a"))
    for order in (["b", "c", "t", "y", "m", "a", "k"], ["y", "t", "k", "m", "c", "b", "a"]):
        model = fit(frame.select(order), design="randomized", estimator="boosted")
        assert searched(model) == {"a", "b", "c", "k"}
    renamed = frame.rename({"a": "post_a", "m": "baseline_m"})
    assert searched(fit(renamed, design="randomized", estimator="boosted")) == {
        "post_a",
        "b",
        "c",
        "k",
    }


def test_the_order_of_the_columns_changes_no_figure():
    frame = with_later_columns().drop("m")
    first, second = (
        fit(f, estimator="boosted") for f in (frame, frame.select(frame.columns[::-1]))
    )
    assert first.to_dict() == second.to_dict()


@pytest.mark.parametrize("options", [{}, {"holdout": 0.5}, {"estimator": LinearRegression()}])
def test_a_doubted_column_is_searched_but_moves_no_prediction(options, tmp_path):
    frame = with_later_columns()
    fit(frame, design="randomized", keep="a", **options).save(tmp_path / "model.json")
    model = r2p_cli.load(tmp_path / "model.json", allow_pickle=True)
    assert model.to_dict()["scope"]["not_adjusted"] == ["b", "k"]
    assert rules(model) == ["k = false", "k = true"]
    flipped = frame.with_columns(k=~pl.col("k"), b=-pl.col("b"))
    assert model.predict(frame)["effect"].equals(model.predict(flipped)["effect"])


def test_a_name_alone_does_not_settle_an_adjustment_that_changes_the_answer():
    late = (noise(3) > 0).cast(int)
    frame = trial().with_columns(site=late, t=noise(4) + 1.2 * late > 0.6)
    frame = frame.with_columns(y=3 * late + pl.col("t") + noise(5))
    model = fit(frame, design="randomized", estimator="boosted")
    assert grave(model) == ["presumed_strata"]
    assert covers(mended(model, frame, "depended on").to_dict()["overall"], 1)


def test_a_year_is_written_as_one():
    frame = trial().with_columns(year=2018 + pl.int_range(ROWS) % 3)
    frame = frame.with_columns(t=pl.col("t") * (pl.col("year") > 2018))
    text = warnings_of(fit(frame, design="observational", estimator="boosted"))["poor_overlap"]
    assert "mean year 2019.5 (set aside: 2018.0)" in text


@pytest.mark.parametrize(("is_later", "not_adjusted"), [(True, ["m"]), (False, [])])
def test_a_place_counts_where_the_answer_within_clusters_depends_on_it(is_later, not_adjusted):
    """The units' levels dwarf what `m` explains, but they cancel from the effect."""
    unit, t = np.arange(ROWS) // 2, np.arange(ROWS) % 2
    frame = pl.DataFrame({"unit": unit, "a": noise(1), "b": noise(2), "t": t})
    frame = frame.with_columns(y=noise(3, 8).gather(unit) + t + noise(4), m=noise(5 - is_later))
    model = fit(frame, design="randomized", cluster="unit", estimator="boosted").to_dict()
    assert model["scope"]["not_adjusted"] == not_adjusted
    assert model["overall"]["std_error"] > 0.8 * model["unadjusted"]["std_error"]


def test_several_arms_share_the_false_alarms_of_adjusting():
    def suspect(arms, seed):
        rng = np.random.default_rng(seed)
        arm, x = rng.integers(arms, size=100 * arms), rng.normal(size=100 * arms)
        y, chances = x + rng.normal(size=len(x)) / 2, np.full((len(x), arms), 1 / arms)
        sample = Sample(Features(x[:, None], (0,)), y, arm, arms, chances, arm * 0)
        return departure_of(sample, np.tile(x[:, None], arms)).is_shifted

    # With no effect both sides count, so one pair has 1.6%, and five would have 8%.
    assert np.mean([suspect(6, seed) for seed in range(1500)]) <= 0.03
