"""Any number of outcomes share one read. Each is measured as a fit of its own would measure it."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from benchmarks.kinds import KINDS
from r2p_cli.options import FitOptions
from r2p_cli.scoring.totals import total_scores
from r2p_cli.search.conditions import leaf_rules
from r2p_cli.search.grid import Grid
from r2p_cli.study.passes import batches, sampling
from r2p_cli.tables.reading import table_from_frame
from r2p_cli.tables.table import Table
from r2p_cli.workflow.results import measure_of
from r2p_cli.workflow.stages.grow import grow
from r2p_cli.workflow.stages.read import read_study
from r2p_cli.workflow.stages.score import score
from tests.experiments import covers, fit, rules
from tests.kinds.draws import draw, quick

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]
ROWS, NAMES = 2400, ["y", "spend", "clicks", "late", "flag"]
QUICK = {"estimator": "boosted", "max_subgroups": 2, "threads": 1, "features": "a,b"}


def shop(seed=0):
    """`y` gains where a > 0, and `spend` where b > 0. Each has gaps of its own."""
    rng = np.random.default_rng(seed)
    (a, b, noise), t = rng.normal(size=(3, ROWS)), rng.integers(2, size=ROWS)
    views, gaps = rng.poisson(3, ROWS), rng.random((2, ROWS)) < 0.2
    columns = {
        "y": np.where(gaps[0], np.nan, t * (a > 0) + noise),
        "spend": np.where(gaps[1], np.nan, rng.exponential(1 + 2 * t * (b > 0))),
        "clicks": rng.binomial(views, 0.2 + 0.1 * t),
        "late": 4 * a + t / 2 + rng.normal(size=ROWS),
        "flag": rng.random(ROWS) < 0.1,
    }
    design = {"a": a, "b": b, "site": rng.integers(12, size=ROWS), "t": t, "views": views}
    return pl.DataFrame(design | columns).fill_nan(None)


@pytest.fixture(params=["in memory", "on disk"])
def is_large(request, monkeypatch):
    if request.param == "on disk":
        monkeypatch.setattr(sampling, "MOST_ROWS", 1000)
        monkeypatch.setattr(batches, "BATCH_ROWS", 900)
    return request.param == "on disk"


@pytest.mark.parametrize("design", [{}, {"block": "site"}], ids=str)
def test_five_outcomes_take_as_many_passes_and_binnings_as_one(
    is_large, design, monkeypatch, tmp_path
):
    counts, chunks, code = [], Table._chunks, Grid.code

    def read(*arguments):
        counts[-1]["passes"] += 1
        return chunks(*arguments)

    def binned(grid, features):
        counts[-1]["batches binned"] += len(features) < 700  # and not a sample
        return code(grid, features)

    monkeypatch.setattr(Table, "_chunks", read)
    monkeypatch.setattr(Grid, "code", binned)
    for names in (NAMES[:1], NAMES):
        counts.append({"passes": 0, "batches binned": 0})
        shop().select("a", "b", "site", "t", *names).write_csv(path := tmp_path / "shop.csv")
        document = fit(path, also=names[1:], **QUICK, **design).to_dict()
    assert counts[0] == counts[1] and bool(counts[0]["batches binned"]) == is_large
    assert all(each["overall"] for each in document["also"])


def test_each_has_its_own_rows_cap_denominator_and_tree(is_large):
    first, table = FitOptions("y", "t", **QUICK), table_from_frame(shop())
    capped = {"outcome": "spend", "cap": 6}
    ratio = {"outcome": "clicks", "per": "views", "estimator": "auto"}
    further = [replace(first, **capped), replace(first, **ratio)]
    scored = score(table, study := read_study(table, first, further), first, further)
    trees = [grow(scored, at).tree for at in (0, 1)]
    split_on = [leaf_rules(each, study.columns, study.summary)[0][0].column for each in trees]
    assert split_on == ["a", "b"]
    leaves = leaf_rules(trees[0], study.columns, study.summary)
    totals = total_scores(scored.outcomes, scored.rest, trees[0], leaves)
    for own, sums, options in zip(scored.outcomes[1:], totals[1:], (capped, ratio), strict=True):
        alone = fit(shop(), **QUICK | options).to_dict()
        effect = measure_of(own.study, own.rows.scores, 0.05).effect(sums.overall)
        assert sums.overall.n == alone["rows"]["used"] < ROWS
        assert covers(alone["overall"], effect.estimate, errors=0.3)


def test_a_row_that_lacks_the_first_outcome_still_counts_and_is_adjusted(is_large):
    frame = shop()
    model = fit(frame, also="late,flag", **QUICK)
    for result in (model, model.evaluate(shop(1))):
        late = result.to_dict()["also"][0]
        assert late["missing"] == 0 and covers(late["overall"], 0.5)
        assert late["overall"]["std_error"] < 0.4 * 2 * frame["late"].std() / ROWS**0.5


@pytest.mark.parametrize(
    "name", ["instrument", "instrument, survival", "panel", "dose", "ratio", "pairs", "factorial"]
)
def test_also_works_with_every_design(name):
    plain = {"instrument, survival": "instrument", "ratio": "pairs"}.get(name, name)
    frames = [draw(name, 1200, seed).frame.with_columns(z=-2 * pl.col("y")) for seed in (0, 1)]
    model = quick(name, frames[0], also="z", max_subgroups=2)
    own = {k: v for k, v in KINDS[plain].options.items() if k in KINDS[name].options}
    features = [each["name"] for each in model.to_dict()["columns"]]
    alone = fit(frames[0], outcome="z", features=features, estimator="boosted", **own).to_dict()
    (also,) = model.to_dict()["also"]
    assert covers(alone["overall"], also["overall"]["estimate"], errors=0.5)
    assert also["overall"]["std_error"] == pytest.approx(alone["overall"]["std_error"], rel=0.1)
    assert len(also["subgroups"]) == len(rules(model))
    if plain == name:  # it shares the search's luck, and its correction
        for main, other in zip(model.to_dict()["subgroups"], also["subgroups"], strict=True):
            assert covers(other, -2 * main["effect"]["estimate"], errors=0.3)
    assert "Also: z" in model.report() and "Also: z" in model.evaluate(frames[1]).report()
