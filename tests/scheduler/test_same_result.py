"""With a real scheduler and two worker processes, the result is that of one process."""

import gzip
import json

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from sklearn.linear_model import LinearRegression

from benchmarks.accuracy.methods import ALL_DESIGNS
from r2p_cli.errors import InputError
from r2p_cli.tables.reading import open_table
from tests.experiments import assert_alike, fit, mixed_trial, rules, warnings_of

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("as_if_large")]
FIT = ("--treatment", "t", "--outcome", "y")


def fit_both_ways(cluster, path, /, **options):
    here, there = fit(path, **options), fit(path, scheduler=cluster.address, **options)
    assert rules(there) == rules(here)
    assert_alike(there.to_dict(), here.to_dict(), rel=1e-9)
    return here


@pytest.mark.parametrize(
    "design",
    ["clustered", "confounded", "risk", "ratio", "counts", "blocks", "instrument", "factorial"],
)
def test_each_kind_of_study(cluster, tmp_path, design):
    kind = ALL_DESIGNS[design]
    kind.draw(6_000, np.random.default_rng(0)).frame.write_parquet(path := tmp_path / "a.parquet")
    options = kind.options | ({} if design == "ratio" else {"estimator": "boosted"})
    assert fit_both_ways(cluster, path, max_subgroups=2, **options).to_dict()["rows"]["streamed"]


def test_sites_that_treat_different_shares(cluster, tmp_path):
    rng = np.random.default_rng(0)
    site, x = rng.integers(300, size=9_000), rng.normal(size=9_000)
    t = rng.random(9_000) < np.where(site % 2, 0.3, 0.7)
    y = site % 2 + t * (x > 0) + rng.normal(size=9_000)
    frame = pl.DataFrame({"site": [f"s{n}" for n in site], "x": x, "t": t, "y": y})
    frame.write_parquet(path := tmp_path / "a.parquet")
    assert fit_both_ways(cluster, path, cluster="site").to_dict()["assignment"]["by_cluster"]


def test_a_custom_estimator_named_groups_and_repeated_ids(cluster, tmp_path):
    frame = mixed_trial(6_000).with_columns(user_id=pl.int_range(6_000) // 3)
    frame.write_ipc(path := tmp_path / "a.arrow")
    model = fit_both_ways(cluster, path, estimator=LinearRegression(), by=["region"])
    assert "id_in_both_arms" in warnings_of(model)


def test_other_outcomes(cluster, tmp_path):
    frame = mixed_trial(4_000).with_columns(sore=pl.when(pl.col("dose") < 1).then(pl.col("y") > 2))
    frame.write_parquet(path := tmp_path / "a.parquet")
    model = fit_both_ways(cluster, path, estimator="boosted", also="sore", max_subgroups=2)
    assert model.to_dict()["also"][0]["flagged"]


def test_a_table_that_fits_in_memory(cluster, tmp_path):
    mixed_trial(1_500).write_parquet(path := tmp_path / "a.parquet")
    assert not fit_both_ways(cluster, path).to_dict()["rows"]["streamed"]


def test_a_folder_of_mixed_files(cluster, tmp_path):
    parts = mixed_trial(3_000).partition_by("region", include_key=False, as_dict=True)
    for (region,), rows in parts.items():
        (folder := tmp_path / f"region={region}").mkdir()
        rows.head(500).write_parquet(folder / "a.parquet")
        rows.clear().write_parquet(folder / "b.parquet")
        (folder / "c.csv.gz").write_bytes(gzip.compress(rows.slice(500).write_csv().encode()))
    assert len(rules(fit_both_ways(cluster, tmp_path))) > 1


def test_types_come_from_all_rows_and_not_from_a_piece(cluster, tmp_path):
    last = {"day": "25/02/2024", "dose": "1,5", "code": "007", "key": str(2**62 + 1)}
    for number in range(4):
        cells = {"day": "01/02/2024", "dose": "1,250", "code": "7", "key": "1"}
        rows = [cells] * 49 + [last if number == 3 else cells]
        pl.DataFrame(rows).write_parquet(tmp_path / f"{number}.parquet")
    with open_table(tmp_path) as here, open_table(tmp_path, scheduler=cluster.address) as there:
        assert len(there.tasks.pieces) > 4
        assert there.kinds(last) == here.kinds(last)
        rows = [pl.concat(table.batches(dict.fromkeys(last))) for table in (here, there)]
    assert_frame_equal(*rows)
    assert (rows[1]["day"][0].month, rows[1]["dose"][0], rows[1]["code"][0]) == (2, 1.25, "7")


@pytest.mark.parametrize("column", ["dose", "weight"])
def test_a_bad_cell_is_named_by_its_row_in_the_table(cluster, tmp_path, column):
    frame = mixed_trial(6_000).with_columns(pl.col("dose").cast(pl.String), weight=1.0)
    frame[5_432, column] = "unknown?" if column == "dose" else -1.0
    frame.write_parquet(path := tmp_path / "a.parquet")
    with pytest.raises(InputError, match="row 5,433"):
        fit(path, weights="weight", keep="dose", scheduler=cluster.address)


def test_evaluate(cluster, tmp_path, model):
    new = mixed_trial(6_000, 5).with_columns(tau=pl.col("dose") + pl.col("age").fill_null(0) / 20)
    new.write_parquet(path := tmp_path / "a.parquet")
    here, there = (
        model.evaluate(path, true_effect="tau", scheduler=address).to_dict()
        for address in (None, cluster.address)
    )
    assert here["truth"] and here["subgroups"]
    assert_alike(there, here, rel=1e-9)


@pytest.mark.parametrize("name", ["out.parquet", "out.csv.gz", "out/"])
def test_predict_writes_a_part_for_each_task(cluster, r2p, tmp_path, model, name):
    rows = mixed_trial(3_000, 1).with_columns(effect=1, seen=pl.col("joined").cast(pl.String))
    rows[2_900, "region"], rows[2_900, "age"], rows[2_950, "seen"] = "abroad", 70, "45000"
    rows.drop("joined").rename({"seen": "joined"}).write_csv(tmp_path / "all.csv")
    (tmp_path / "in").mkdir()
    for number, part in enumerate(pl.read_csv("all.csv", infer_schema=False).iter_slices(600)):
        part.write_csv(f"in/{number}.csv")
    model.save("model.json")
    single = "one.csv" if "csv" in name else "one.parquet"
    here = r2p("predict", "model.json", "in", "-o", single)
    for _ in range(2):  # the second run replaces the first
        there = r2p("predict", "model.json", "in", "-o", name, "--scheduler", cluster.address)
        assert (there.code, there.err) == (0, here.err)
    assert all(word in here.err for word in ("abroad", "effect_input", "Excel"))
    parts = sorted((tmp_path / name).glob("part-*"))
    assert [part.name[:19] for part in parts] == [f"part-0000{n}-of-00005" for n in range(1, 6)]
    read = pl.read_csv if "csv" in name else pl.read_parquet
    assert_frame_equal(pl.concat(map(read, parts)), read(single), check_exact=True)
    assert (tmp_path / name / "_SUCCESS").exists()
    assert not list(tmp_path.glob(".*"))


def test_local_starts_workers_and_leaves_nothing_behind(r2p, tmp_path, monkeypatch):
    import tempfile

    import psutil

    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    mixed_trial(3_000).write_parquet("a.parquet")
    before = set(psutil.Process().children(recursive=True))
    command = ("fit", "a.parquet", *FIT, "-o", "-", "--threads", 2)
    here, there = r2p(*command), r2p(*command, "--scheduler", "local")
    assert (there.code, there.err) == (0, here.err)
    assert_alike(json.loads(there.out), json.loads(here.out), rel=1e-9)
    left = set(psutil.Process().children(recursive=True)) - before
    assert not [each for each in left if "resource_tracker" not in " ".join(each.cmdline())]
    assert not list(scratch.iterdir())
