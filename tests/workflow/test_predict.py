import sqlite3

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest

import r2p_cli
from r2p_cli.workflow.predict import ADDED
from tests.experiments import fit, rules, with_effect
from tests.model.documents import render_model, typed


@pytest.fixture(scope="module")
def expected(model, trial):
    return model.predict(trial)


def test_every_row_and_column_is_kept_in_order(expected, model, trial):
    assert expected.columns == [*trial.columns, *ADDED]
    assert expected.select(trial.columns).equals(trial)
    for each in model.to_dict()["subgroups"]:
        own = expected.filter(subgroup=each["id"])
        assert own["subgroup_effect"].unique().to_list() == [each["effect"]["estimate"]]
        assert np.allclose(own["effect_high"] - own["effect"], each["individual"]["half_width"])


@pytest.mark.parametrize(
    "change",
    [
        lambda f: f.select(reversed(f.columns)),
        lambda f: f.with_columns(note=pl.lit("x")).drop("t", "y"),
        lambda f: f.cast(
            {"age": pl.String, "dose": pl.String, "member": pl.String, "joined": pl.String}
        ),
        lambda f: f.cast({"age": pl.Int32, "region": pl.Categorical, "joined": pl.Datetime}),
        lambda f: f.rename(str.upper),
        lambda f: f.head(1),
        lambda f: f.head(0),
        lambda f: pd.DataFrame(f.to_dict(as_series=False)),
    ],
    ids=["order", "extra", "text", "types", "case", "one row", "no rows", "pandas"],
)
def test_other_shapes_of_the_same_rows_get_the_same_answers(change, expected, model, trial):
    changed = change(trial)
    assert model.predict(changed).select(ADDED).equals(expected.select(ADDED).head(len(changed)))


def test_absent_columns_are_named(model, trial):
    with pytest.raises(r2p_cli.InputError, match="'age', 'dose'"):
        model.predict(trial.drop("age", "dose"))
    with pytest.raises(r2p_cli.InputError, match="region"):
        model.predict(trial.drop("region"))


def test_a_column_called_effect_is_not_overwritten(expected, model, trial):
    with pytest.warns(UserWarning, match="'effect' is now 'effect_input'"):
        predicted = model.predict(trial.with_columns(effect=7))
    assert predicted["effect_input"].unique().to_list() == [7]
    assert predicted["effect"].equals(expected["effect"])


@pytest.mark.parametrize("region", [None, "abroad"])
def test_what_the_experiment_never_had_gets_no_guess(region, expected, model, trial):
    with pytest.warns(UserWarning, match=f"fit no rule.*'region' has .?{region or 'empty'}"):
        predicted = model.predict(trial.with_columns(region=pl.lit(region, pl.String)))
    young = (trial["age"] < 50).fill_null(True)
    assert predicted.filter(young)["subgroup"].equals(expected.filter(young)["subgroup"])
    assert predicted.filter(young)["effect"].is_finite().all()
    assert predicted.filter(~young).select(ADDED).null_count().row(0) == ((~young).sum(),) * 5


def test_gaps_outside_the_rules_change_no_subgroup(expected, model, trial):
    with pytest.warns(UserWarning, match="Most values of 'dose', 'joined', 'member'"):
        predicted = model.predict(trial.with_columns(dose=float("inf"), member=None, joined=None))
    assert predicted["subgroup"].equals(expected["subgroup"])
    assert predicted["effect"].is_finite().all()


def test_other_units_are_noticed(model, trial):
    with pytest.warns(UserWarning, match="Most values of 'age'"):
        model.predict(trial.with_columns(pl.col("age") * 12))


@pytest.mark.slow
def test_the_fits_code_for_missing_still_means_missing(expected, trial):
    coded = trial.with_columns(pl.col("age").fill_null(-99))
    assert fit(coded, na=-99).predict(coded).select(ADDED).equals(expected.select(ADDED))


def test_unconfirmed_subgroups_are_not_handed_on_in_silence(model, trial):
    document = model.to_dict()
    document["heterogeneity"]["confirmed"] = False
    with pytest.warns(UserWarning, match="not confirmed"):
        r2p_cli.Model(typed(document), model._predictor, None).predict(trial)


def test_equal_estimates_keep_distinct_ids(expected, model, trial):
    document = model.to_dict()
    for each in document["subgroups"]:
        each["effect"] = document["overall"]
    with pytest.warns(UserWarning, match="estimator file"):
        predicted = r2p_cli.Model(typed(document), None, None).predict(
            trial.select("age", "region")
        )
    assert predicted["subgroup_effect"].n_unique() == 1
    assert predicted["subgroup"].equals(expected["subgroup"])
    assert predicted["effect"].null_count() == len(trial)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fit no rule")
def test_sql_gives_every_row_the_subgroup_that_predict_does():
    rng, rows = np.random.default_rng(0), 3000
    shops = ["O'Neil", 'say "hi"', "back\\slash", "a,b", None, *"cdefgh"]
    shop = rng.integers(11, size=rows)
    size = rng.normal(size=rows)
    day = rng.integers(60, size=rows)
    size[rng.random(rows) < 0.1] = np.nan
    columns = {
        'it\'s "shop"': [shops[n] for n in shop],
        "size\\cm": pl.Series(size, nan_to_null=True),
        "day": np.datetime64("2024-01-01") + day,
    }
    frame = with_effect(columns, 4 * (shop < 5) + 3 * (size > 0.3) + 3 * (day >= 31))
    model = fit(frame, estimator="boosted", max_subgroups=8, min_size=20)
    assert len(rules(model)) == 8
    new = frame.select(list(columns))
    new = pl.concat(
        [new, new.head(50).with_columns(pl.lit("unseen").alias(new.columns[0])), new.clear(2)]
    )
    names = ['"' + name.replace('"', '""') + '"' for name in new.columns]
    records = new.cast({"day": pl.String}).with_row_index().rows()[::5]
    case = render_model(model.to_dict(), "sql")
    expected = [*model.predict(new)["subgroup"].to_list()[::5], None]
    for engine in (sqlite3, duckdb):
        database = engine.connect(":memory:")
        database.execute("create table t (n int, {} text, {} double, {} date)".format(*names))
        rows = [*records, (10**6, None, None, None)]
        database.executemany("insert into t values (?, ?, ?, ?)", rows)
        found = database.execute(f"select {case}\nfrom t order by n").fetchall()
        assert [row[0] for row in found] == expected, engine.__name__


@pytest.mark.slow
def test_a_spreadsheet_does_not_run_an_arm_that_predict_names(r2p):
    rng = np.random.default_rng(0)
    arms, x = rng.choice(["none", "=1+1", "-5"], 900), rng.integers(0, 2, 900)
    y = rng.normal(size=900) + 3 * (arms == np.where(x, "=1+1", "-5"))
    pl.DataFrame({"t": arms, "x": x, "y": y}).write_csv("rows.csv")
    flags = ("--treatment", "t", "--outcome", "y", "--control", "none", "--threads", 1)
    assert r2p("fit", "rows.csv", *flags).code == 0
    for name, read, formula in [
        ("o.csv", pl.read_csv, "'=1+1"),
        ("o.parquet", pl.read_parquet, "=1+1"),
    ]:
        assert r2p("predict", "model.json", "rows.csv", "--min-effect", 0.1, "-o", name).code == 0
        found = read(name)
        assert set(found["plan"]) == set(found["best_arm"]) == {formula, "-5"}
        assert found["t"].to_list() == arms.tolist()
