import numpy as np
import polars as pl
import pytest

from r2p_cli import InputError
from r2p_cli.options import FitOptions
from r2p_cli.tables.reading import table_from_frame
from r2p_cli.workflow.readiness import make_ready
from r2p_cli.workflow.stages.read import read_study
from tests.experiments import covers, fit, grave, warnings_of

pytestmark = pytest.mark.slow

ROWS = 2000


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def base(rng):
    columns = {name: rng.normal(size=ROWS) for name in "abcy"}
    return pl.DataFrame(columns).with_columns(t=rng.integers(2, size=ROWS))


def study_of(frame, **options):
    table = table_from_frame(frame)
    return make_ready(table, read_study(table, FitOptions("y", "t", threads=1, **options)))


def said(frame, **options):
    return warnings_of(fit(frame, estimator="boosted", **options))


def test_a_clean_experiment_draws_no_warning(base):
    assert said(base) == {}


def test_what_is_left_out_and_what_is_not(base, rng):
    t = base["t"].to_numpy()
    frame = base.with_columns(
        row=np.arange(ROWS),
        pidnum=rng.choice(10**7, ROWS, replace=False),
        user_id=rng.integers(500, size=ROWS),
        token=np.char.add("u", np.arange(ROWS).astype(str)),
        comment=np.char.add("seen on visit ", np.arange(ROWS).astype(str)),
        study=pl.lit("one"),
        name=np.char.add(np.where(t, "A", "B"), rng.choice(list("abcdefghij"), ROWS)),
        incentive=t * rng.exponential(size=ROWS),
        tags=pl.Series([[1]] * ROWS),
        income=rng.choice(10**7, ROWS, replace=False),
        age=rng.integers(18, 90, ROWS),
    )
    study = study_of(frame)
    assert {each.column: each.reason for each in study.left_out} == {
        "row": "id", "pidnum": "id", "user_id": "id", "token": "id", "comment": "free_text",
        "study": "constant", "name": "determines_treatment", "incentive": "determines_treatment",
        "tags": "unsupported_type",
    }  # fmt: skip
    assert "Left out 'incentive', 'name'" in said(frame)["determines_treatment"]
    assert [c.name for c in study_of(frame, features="row,a").columns] == ["a", "row"]
    assert "row" in [c.name for c in study_of(frame, keep="row").columns]


def test_a_column_that_differs_between_arms_is_named(base, rng):
    frame = base.with_columns(dropout=rng.random(ROWS) < 0.2 + 0.15 * base["t"].to_numpy())
    assert "differ in 'dropout'" in said(frame)["possible_post_treatment"]
    assert said(frame, exclude="dropout") == {}
    assert list(said(frame, keep="dropout")) == ["non_random_treatment"]


def test_copies_of_the_outcome_are_named(base, rng):
    assert (
        "'later'"
        in said(base.with_columns(later=2 * pl.col("y") + pl.col("a") / 9))["copies_outcome"]
    )
    visit = rng.random(ROWS) < 0.2
    spend = (visit & (rng.random(ROWS) < 0.15)) * rng.exponential(size=ROWS)
    assert (
        "'sale', 'spend'"
        in said(base.with_columns(y=visit, sale=spend > 0, spend=spend))["copies_outcome"]
    )
    assert "'sale'" in said(base.with_columns(y=spend, sale=spend > 0))["copies_outcome"]


def test_traits_of_randomized_clusters_raise_no_alarm(base, rng):
    site = np.arange(ROWS) // 40
    frame = base.with_columns(
        site=site, size=rng.normal(size=50)[site], t=rng.permutation(50)[site] % 2
    )
    assert said(frame, cluster="site") == {}
    assert "cluster='site'" in said(frame)["determines_treatment"]


def test_confounding_through_an_interaction_is_noticed(base, rng):
    chance = np.where(base["a"] * base["b"] > 0, 0.75, 0.25)
    assert (
        study_of(base.with_columns(t=rng.random(ROWS) < chance)).assignment.record.method
        == "estimated"
    )


def test_poor_overlap_and_a_wrong_propensity_are_reported(base, rng):
    chance = 1 / (1 + np.exp(-3 * base["a"].to_numpy()))
    frame = base.with_columns(t=rng.random(ROWS) < chance)
    assert "poor_overlap" in said(frame)
    assert list(said(frame.with_columns(p=chance), propensity="p")) == ["poor_overlap"]
    assert list(said(base, propensity=0.3)) == ["propensity_mismatch"]


def test_known_chances_do_not_hide_a_later_measurement(base, rng):
    chance = np.where(base["a"] > 0, 0.7, 0.3)
    frame = base.with_columns(p=chance, t=rng.random(ROWS) < chance)
    assert said(frame, propensity="p") == {}
    later = frame.with_columns(m=pl.col("t") + rng.normal(size=ROWS))
    assert "differ in 'm'." in said(later, propensity="p")["possible_post_treatment"]


def test_propensities_are_estimated_on_request(base):
    assert study_of(base, propensity="estimate").assignment.record.method == "estimated"


def test_a_code_for_missing_and_the_wrong_century_are_noticed(base):
    coded = base.with_columns(y=pl.when(pl.col("a") > 2.3).then(-999).otherwise("y"))
    assert "--na -999" in said(coded)["missing_code"]
    born = pl.format("06/15/{}", 30 + pl.int_range(ROWS) % 60)
    assert "'born'" in said(base.with_columns(born=born))["future_dates"]


def test_arms_that_lose_rows_unevenly_are_reported(base, rng):
    def losing(rate):
        return base.with_columns(y=pl.when(pl.Series(rng.random(ROWS) > rate)).then("y"))

    assert said(losing(0.1)) == {}
    assert list(said(losing(0.05 + 0.1 * base["t"].to_numpy()))) == ["uneven_missing"]


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (lambda f: f.with_columns(t=0), {}, "only '0'"),
        (
            lambda f: f.with_columns(t=pl.int_range(ROWS) < 4),
            {},
            "'true' has too few usable rows: 4",
        ),
        (lambda f: f.head(12), {}, "too few usable rows"),
        (lambda f: f.head(0), {}, "no rows"),
        (lambda f: f.with_columns(y=3.5), {}, "'3.5' in every row"),
        (lambda f: f.with_columns(y=pl.lit(None, float)), {}, "No row has"),
        (lambda f: f.with_columns(y=pl.col("y") / pl.col("t")), {}, "infinite"),
        (
            lambda f: f.with_columns(a=pl.col("a") / (pl.col("b") < 2)),
            {"keep": "a"},
            "infinite.*'a'",
        ),
        (lambda f: f.with_columns(g=pl.int_range(ROWS) % 4), {"cluster": "g"}, "too few clusters"),
        (lambda f: f, {"features": "a,y"}, "'y' is the outcome"),
        (lambda f: f.rename({"a": "^a.*$"}), {"keep": "^a.*$"}, "Rename it"),
        (lambda f: f, {"event": 1}, "drop --event"),
        (lambda f: f, {"cluster": "t"}, "two parts"),
        (lambda f: f, {"propensity": "a"}, "between 0 and 1"),
        (lambda f: f, {"holdout": 0.999}, "--holdout 0.5"),
    ],
)
def test_unusable_tables_get_a_clear_error(base, change, options, words):
    with pytest.raises(InputError, match=words):
        study_of(change(base), **options)


def test_clusters_stay_whole_in_every_division_of_rows(base):
    site = np.arange(ROWS) % 60
    study = study_of(base.with_columns(site=site), cluster="site", holdout=0.5)
    for part in (study.discovery, study.sample.fold):
        assert len(set(zip(site, part, strict=True))) == 60


FAULTY = {
    "a word among numbers": lambda n: pl.when(n == 7).then(pl.lit("136A")).otherwise(n.cast(str)),
    "an infinite value": lambda n: 1 / (n - 7),
    "mixed units": lambda n: pl.format(
        "{}{}", n, pl.when(n < 9).then(pl.lit("%")).otherwise(pl.lit(""))
    ),
}


@pytest.mark.parametrize("fault", FAULTY)
def test_a_faulty_covariate_stops_the_fit_only_if_it_was_named(base, fault):
    frame = base.with_columns(m=FAULTY[fault](pl.int_range(ROWS) % 90))
    model = fit(frame, estimator="boosted")
    assert list(warnings_of(model)) == ["unreadable_column"]
    assert warnings_of(model)["unreadable_column"].startswith("Left out 'm'.")
    assert model.to_dict()["overall"] == fit(base, estimator="boosted").to_dict()["overall"]
    with pytest.raises(InputError, match="'m'"):
        fit(frame, keep="m")


def test_a_name_that_polars_takes_for_a_pattern_is_left_out(base):
    assert "Rename it" in said(base.rename({"a": "^a.*$"}))["unreadable_column"]


@pytest.mark.parametrize("arms", [2, 3])
@pytest.mark.parametrize("design", ["auto", "randomized"])
def test_given_chances_explain_the_imbalance_of_an_adaptive_experiment(arms, design, rng):
    day, segment = np.arange(ROWS) // 100, rng.integers(2, size=ROWS)
    odds = np.ones((ROWS, arms))
    odds[:, 1] = np.exp(day / 7 if arms == 2 else day / 4 - 2)
    chance = odds / odds.sum(axis=1, keepdims=True)
    t = (rng.random(ROWS)[:, None] > chance.cumsum(axis=1)).sum(axis=1)
    y = 0.3 * day + segment + 0.5 * (t == 1) + rng.normal(size=ROWS)
    p = chance[:, 1] if arms == 2 else chance[np.arange(ROWS), t]
    frame = pl.DataFrame({"d": day, "segment": segment, "p": p, "t": t, "y": y})
    for columns in (frame, frame.drop("d")):
        model = fit(columns, propensity="p", control=0, design=design, estimator="boosted")
        assert grave(model) == []
        assert covers(model.to_dict()["overall"], 0.5)


def test_doubts_about_reading_an_excluded_column_are_not_raised(rng):
    notes = np.where(rng.random(400) < 0.1, "n.a.?", rng.integers(100, size=400).astype(str))
    frame = pl.DataFrame({"serial_date": rng.integers(45_000, 45_900, 400), "notes": notes})
    frame = frame.with_columns(t=rng.integers(2, size=400), y=rng.normal(size=400))
    assert warnings_of(fit(frame)) != {}
    assert warnings_of(fit(frame, exclude=["serial_date", "notes"])) == {}
