"""Columns from after the treatment: the warning, its command line, and the two designs."""

import json
import shlex
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy.special import expit

from r2p_cli.diagnostics.findings import Finding, Fix
from r2p_cli.options import FitOptions
from r2p_cli.study.covariates.copies import copies_outcome
from r2p_cli.workflow.rerun import with_command
from tests.experiments import covers, fit, grave, mended, rules, warnings_of

ROWS = 800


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
def test_the_command_line_gives_the_plain_difference_with_no_second_round(kind):
    frame = first_in_file(LATER[kind](trial()))
    bare = fit(frame, estimator="boosted")
    assert grave(bare)
    assert "'m" in " ".join(warnings_of(bare).values())
    assert bare.report().startswith("No answer yet")
    assert "If the treatment was randomized, its effect" in bare.report()
    after = mended(bare, frame)
    assert grave(after) == []
    assert after.to_dict()["overall"] == after.to_dict()["unadjusted"]
    assert {"a", "b"} <= {column["name"] for column in after.to_dict()["columns"]}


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
    models = [fit(trial(seed), estimator="boosted", max_subgroups=2) for seed in range(60)]
    assert sum(bool(grave(model)) for model in models) <= 3


def observational(rows=2000, steepness=1.0):
    rng = np.random.default_rng(0)
    age, before = rng.normal(50, 10, rows), rng.normal(80, 12, rows)
    t = rng.random(rows) < expit(steepness * (age - 50) / 10)
    change = (age - 50) / 5 + 2 * t + rng.normal(0, 2, rows)
    return pl.DataFrame({"age": age, "kg1": before, "t": t, "kg2": before + change, "y": change})


def test_an_observational_study_keeps_its_confounders_and_loses_the_later_reading():
    bare = fit(frame := observational())
    line = warnings_of(bare)["copies_outcome"].partition("\n")[2]
    assert "design='observational'" in line
    assert "exclude=['kg2']" in line
    after = mended(bare, frame)
    assert grave(after) == []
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
    (line,) = (
        each
        for each in r2p("fit", "my trial.csv", *arguments).out.splitlines()
        if each.startswith("r2p")
    )
    assert r2p(*shlex.split(line)[1:]).code == 0
    assert json.loads(Path("m.json").read_text())["settings"]["design"] == "randomized"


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
    after = mended(bare, frame)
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
    assert covers(mended(bare, frame).to_dict()["overall"], 1 + 2 * 0.6)
    assert grave(fit(frame, estimator="boosted", design="observational", keep="m")) == []


def test_no_warning_offers_the_command_that_was_just_run():
    options = FitOptions("y", "t", design="observational")
    findings = [Finding("copies_outcome", "Text.", True, Fix("observational"))]
    assert with_command(findings, options, ["r2p", "fit", "a.csv"])[0].message == "Text."


def test_numbered_subjects_with_several_rows_are_clusters():
    rng = np.random.default_rng(0)
    who, t = np.repeat(np.arange(59), 4), np.repeat(np.arange(59) >= 28, 4)
    y = rng.normal(size=59)[who] + rng.normal(0, 0.3, len(who))
    frame = pl.DataFrame({"y": y, "t": t, "visit": np.tile(range(4), 59), "who": who})
    for design in ("auto", "randomized"):
        after = mended(fit(frame, estimator="boosted", design=design), frame)
        assert after.to_dict()["cluster"]["column"] == "who"


def test_the_labels_of_counted_cells_are_no_clusters():
    cells = pl.DataFrame(
        [(g, t, y) for g in "abcdef" for t in (0, 1) for y in (0, 1)], ["g", "t", "y"], orient="row"
    )
    cells = cells.with_row_index("rownames").with_columns(n=100)
    assert grave(fit(cells, count="n", estimator="boosted")) == []
