"""--splits useful adds untested splits, and leaves every claim as it was."""

import io
import sqlite3

import numpy as np
import polars as pl
import pytest

import r2p_cli
from benchmarks.designs import DESIGNS, recovered
from r2p_cli.study.passes import batches, sampling
from tests.experiments import fit, rules, with_effect
from tests.kinds.draws import draw, quick

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def slope(rows, seed):
    return DESIGNS["linear"].draw(rows, np.random.default_rng(seed))


@pytest.fixture(scope="module")
def both():
    frame = slope(1_500, 0).frame.select("x0", "x1", "x2", "t", "y")
    return [fit(frame, splits=each) for each in ("confirmed", "useful")]


@pytest.mark.slow
def test_it_recovers_more_and_claims_the_same(both):
    fresh = slope(5_000, 1)
    plain, useful = (each.predict(fresh.frame)["subgroup"].to_numpy() for each in both)
    assert recovered(fresh.effect, useful) > recovered(fresh.effect, plain) + 0.05
    assert len(set(zip(plain, useful, strict=True))) == len(set(useful)) <= 8
    before, after = (each.to_dict() for each in both)
    assert after["heterogeneity"] == pytest.approx(before["heterogeneity"])
    assert (before["format_version"], after["format_version"]) == (1, 4)
    assert after["overall"] == pytest.approx(before["overall"])
    assert both[1].report().splitlines()[0] == both[0].report().splitlines()[0]
    tested = [[n["p_value"] for n in each["tree"] if n["confirmed"]] for each in (before, after)]
    assert tested[0] == tested[1] != []


def test_every_format_marks_the_untested_rules(both, tmp_path):
    both[1].save(tmp_path / "m.json")
    model, frame = r2p_cli.load(tmp_path / "m.json"), slope(200, 1).frame
    ids = [each["id"] for each in model.to_dict()["subgroups"] if not each["confirmed"]]
    assert ids == [at for at, rule in enumerate(rules(model), 1) if rule not in rules(both[0])]
    for format in ("text", "markdown", "html"):
        text = model.report(format).replace("\\", "")
        assert "not confirmed" in text
        assert all(f"{number}*" in text for number in ids)
    lines = pl.read_csv(io.StringIO(model.report("csv")))
    assert lines.filter(~pl.col("confirmed"))["subgroup"].to_list() == ids
    assert model.report("sql").count("not confirmed") == len(ids)
    with pytest.warns(UserWarning, match="not confirmed"):
        subgroup = model.predict(frame)["subgroup"]
    query = f"SELECT {model.report('sql')} FROM (SELECT ? AS x0, ? AS x1, ? AS x2)"
    database = sqlite3.connect(":memory:")
    assert [database.execute(query, row[:3]).fetchone()[0] for row in frame.rows()] == [*subgroup]


def test_untested_subgroups_keep_the_order_of_their_true_effects(both):
    fresh = slope(5_000, 1)
    stated = [each.predict(fresh.frame)["subgroup_effect"].to_numpy() for each in both]
    assert len(set(stated[1].round(3))) == len(rules(both[1]))
    assert np.mean((stated[1] - fresh.effect) ** 2) < np.mean((stated[0] - fresh.effect) ** 2)


class _Believer:
    def predict_outcomes(self, x):
        return np.zeros(len(x)), 3.0 * x[:, 0] + x[:, 1]


@pytest.mark.parametrize(("true_gap", "count"), [(0, 4), (-0.3, 2)])
def test_a_split_that_fails_out_of_sample_is_barred(true_gap, count):
    a, b = np.random.default_rng(0).integers(2, size=(2, 2_000))
    frame = with_effect({"a": a, "b": b}, 3 * a + true_gap * b)
    model = fit(frame, estimator=_Believer(), prefit=True, splits="useful", gamma=0.05)
    assert len(rules(model)) == count


@pytest.mark.slow
def test_it_says_when_it_had_no_room():
    model = fit(slope(1_500, 0).frame, splits="useful", estimator="boosted", max_subgroups=2)
    assert "added no split: raise --max-subgroups" in model.report()


def test_no_evidence_means_no_split():
    frame = DESIGNS["null"].draw(600, np.random.default_rng(0)).frame
    assert len(rules(fit(frame, splits="useful", estimator="boosted"))) == 1


def test_a_streamed_table_counts_the_rows_that_its_rules_select(monkeypatch):
    monkeypatch.setattr(sampling, "MOST_ROWS", 1_500)
    monkeypatch.setattr(batches, "BATCH_ROWS", 1_000)
    frame = slope(3_000, 0).frame.select("x0", "x1", "t", "y")
    model = fit(frame, splits="useful", estimator="boosted", stability=1)
    subgroups = model.to_dict()["subgroups"]
    assert not all(each["confirmed"] for each in subgroups)
    counts = np.bincount(model.predict(frame, rules_only=True)["subgroup"])
    assert [each["n"] for each in subgroups] == counts[1:].tolist()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["three arms", "weights"])
def test_other_studies_and_the_users_limits(name):
    model = quick(
        name,
        draw(name, 1_500).frame,
        splits="useful",
        max_subgroups=4,
        min_size=60,
        estimator="boosted",
    )
    subgroups = model.to_dict()["subgroups"]
    assert 2 < len(subgroups) <= 4
    assert not all(each["confirmed"] for each in subgroups)
    assert min(arm["n"] for each in subgroups for arm in each["arms"].values()) >= 55


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("weights", {"holdout": 0.5}, "with --holdout"),
        ("dose", {}, "each row's predicted difference"),
        ("weights", {"splits": "all"}, "confirmed or useful"),
    ],
)
def test_it_says_where_it_does_not_apply(name, options, words):
    with pytest.raises(r2p_cli.InputError, match=words):
        quick(name, draw(name, 200).frame, **{"splits": "useful"} | options)
