"""One row gets one subgroup, whatever stores it."""

import io
import json
import re
from datetime import date, datetime, timedelta
from pathlib import Path
from uuid import UUID

import numpy as np
import polars as pl
import pyreadstat
import pytest
import xlsxwriter

from r2p_cli.model.document import dumps
from tests.experiments import fit, rules, with_effect
from tests.model.documents import among, cut, model, render_model, selects

pytestmark = pytest.mark.slow

ROWS, SEEDS = 300, range(3)
LONG = 120210000000000001
SHOPS = ["O'Brien", 'say "hi"', "back\\", "Zürich, Nord", "9"]
LABELS = dict(enumerate(SHOPS[:4], start=1))  # 9 has none


def awkward(seed):
    """Rows as they are meant, and a model whose cuts lie on their values."""
    rng = np.random.default_rng(seed)
    pools = {
        "dose": (rng.choice(np.arange(1, 1000), 4, replace=False) / 100).tolist() + [0.57],
        "trace": [float(f"{digits}e-17") for digits in rng.integers(10**5, 10**6, 5)],
        "campaign": [str(LONG + step) for step in range(4)],
        "shop": SHOPS,
        "month": [date(2020, month, 1) for month in range(3, 8)],
        "seen": [datetime(2024, 3, 1, 12) + timedelta(seconds=step) for step in range(5)],
        "member": [False, True],
    }
    rows = {
        name: [[*pool, None][n] for n in rng.integers(len(pool) + 1, size=ROWS)]
        for name, pool in pools.items()
    }
    splits = [_split(name, pool, rng) for name, pool in pools.items()]
    splits = [splits[n] for n in rng.permutation(len(splits))]
    return pl.DataFrame(rows).with_row_index("n"), model(2 ** len(splits), splits)


def _split(name, pool, rng):
    missing, at = bool(rng.integers(2)), pool[rng.integers(len(pool))]
    if isinstance(at, str | bool):
        kind, chosen = ("text", pool[::2]) if isinstance(at, str) else ("boolean", [at])
        return among(name, chosen, False, missing, kind), among(name, chosen, True, False, kind)
    if isinstance(at, float):
        return cut(name, at, missing)
    return cut(name, at.isoformat(), missing, type(at).__name__)


def meant_subgroups(frame, document):
    rows = frame.with_columns(pl.col("month", "seen").cast(pl.String)).iter_rows(named=True)
    groups = document["subgroups"]
    return [next((g["id"] for g in groups if selects(g["conditions"], row)), None) for row in rows]


def in_a_warehouse(frame):
    dose = pl.col("dose").cast(pl.Float32).fill_null(float("nan"))
    return frame.with_columns(dose, pl.col("campaign").cast(pl.Int64))


def write_csv(frame, path):
    serial = (pl.col("month") - date(1899, 12, 30)).dt.total_days()
    in_a_warehouse(frame).with_columns(serial).write_csv(path)


def write_parquet(frame, path):
    seen = pl.col("seen").dt.replace_time_zone("UTC").dt.convert_time_zone("Asia/Tokyo")
    types = {"campaign": pl.Decimal(38, 9), "shop": pl.Binary}
    in_a_warehouse(frame).with_columns(seen).cast(types).write_parquet(path)


def write_excel(frame, path):
    with xlsxwriter.Workbook(path, {"default_date_format": "yyyy-mm-dd hh:mm:ss"}) as book:
        sheet = book.add_worksheet()
        rows = [frame.columns, *frame.cast({"dose": pl.Float32}).rows(), ["Total"]]
        for number, row in enumerate(rows):
            sheet.write_row(number, 0, ["N/A" if cell is None else cell for cell in row])


def _write_package(write, frame, path, month, display):
    codes = {shop: code for code, shop in LABELS.items()} | {"9": 9}
    frame = frame.with_columns(
        month.cast(pl.Float64).alias("month"),
        pl.col("shop").replace_strict(codes),
        pl.col("dose").cast(pl.Float32).cast(pl.Float64),
        pl.col("member", "n").cast(pl.Float64),
    )
    write(frame, path, variable_value_labels={"shop": LABELS}, variable_format={"month": display})


def write_stata(frame, path):
    month = (pl.col("month").dt.year() - 1960) * 12 + pl.col("month").dt.month() - 1
    _write_package(pyreadstat.write_dta, frame, path, month, "%tm")


def write_spss(frame, path):
    month = (pl.col("month") - date(1582, 10, 14)).dt.total_seconds()
    _write_package(pyreadstat.write_sav, frame, path, month, "MOYR8")


@pytest.mark.parametrize("seed", SEEDS)
def test_predict_gives_the_same_subgroups_from_every_format(seed, r2p):
    frame, document = awkward(seed)
    expected = meant_subgroups(frame, document)
    assert len(set(expected)) > 30
    Path("model.json").write_text(dumps(document), encoding="utf-8")
    for write in (write_csv, write_parquet, write_excel, write_stata, write_spss):
        write(frame, "rows")
        run = r2p("predict", "model.json", "rows", "-o", "-")
        assert run.code == 0, run.err
        found = pl.read_csv(io.StringIO(run.out), infer_schema=False)["subgroup"].cast(pl.Int64)
        assert found.to_list() == expected, write.__name__


@pytest.mark.parametrize("seed", SEEDS)
def test_sql_gives_the_same_subgroups_in_every_engine(seed, engine):
    frame, document = awkward(seed)
    sql = render_model(document, "sql", dialect=engine.dialect)
    assert engine.run(in_a_warehouse(frame), sql) == meant_subgroups(frame, document)


RESPELLED = [
    ["True", "False", "Unknown", "TRUE", "false"],
    ["2.0", "2", "3.00", "3.5", "many", "some"],
    ["Zu\u0308rich", "Z\u00fcrich", "New\u00a0York", " Oslo", "Oslo", "Rome "],
]


@pytest.fixture(scope="module", params=RESPELLED, ids=lambda cells: cells[0])
def respelled(request, tmp_path_factory):
    """Text that r2p names otherwise, and a model that was fitted on it."""
    cells = pl.Series("x", request.param * 60)
    frame = with_effect({"x": cells}, 3 * cells.is_in(request.param[:2]).to_numpy())
    frame.write_csv(path := tmp_path_factory.mktemp("respelled") / "rows.csv")
    return frame, fit(path, categorical="x", estimator="boosted")


def test_sql_names_the_cells_of_the_fitted_table_as_they_are_written(respelled, engine):
    frame, fitted = respelled
    sql, expected = (
        fitted.report("sql", dialect=engine.dialect),
        fitted.predict(frame)["subgroup"].to_list(),
    )
    assert None not in expected and len(set(expected)) > 1
    assert engine.run(frame, sql) == expected
    assert set(re.findall("'(.*?)'", fitted.report("sql"))) == set(frame["x"])


STEP = np.arange(600) % 4


def test_a_fit_tells_neighbouring_long_codes_apart_and_counts_its_files(r2p):
    frame = with_effect({"campaign": LONG + STEP}, 2 * (STEP >= 2))
    frame[:300].write_csv("a.csv")
    frame[300:].write_csv("b.csv")
    run = r2p("fit", "*.csv", "--treatment", "t", "--outcome", "y", "--max-subgroups", "2")
    document = json.loads(Path("model.json").read_text(encoding="utf-8"))
    effects = {each["rule"]: round(each["effect"]["estimate"]) for each in document["subgroups"]}
    assert effects == {
        f"campaign in {{{LONG}, {LONG + 1}}}": 0,
        f"campaign in {{{LONG + 2}, {LONG + 3}}}": 2,
    }
    assert document["rows"]["files"] == 2
    assert "Read 2 files." in run.out


@pytest.mark.parametrize(
    "ids",
    [
        pl.Series([2**64 - 1 - n for n in range(60)], dtype=pl.UInt64),
        pl.Series([LONG + n for n in range(60)]).cast(pl.Decimal(38, 0)),
        pl.Series([UUID(int=2**127 + n).bytes for n in range(60)]),
    ],
    ids=["UInt64", "Decimal", "UUID"],
)
def test_clusters_stay_apart(ids):
    frame = with_effect({"x": STEP, "site": ids.gather(np.arange(600) // 10)}, 0 * STEP)
    assert fit(frame, cluster="site", estimator="boosted").to_dict()["cluster"]["count"] == 60


@pytest.mark.parametrize(
    ("values", "rule"),
    [
        (pl.Series([0.55, 0.56, 0.57, 0.58], dtype=pl.Float32), "x >= 0.57"),
        (pl.Series([0.56, 0.57, 0.58, 0.59], dtype=pl.Float32).cast(pl.Float64), "x >= 0.575"),
        (pl.Series([2**63 + n * 10**17 for n in range(4)]), "x >= 9.4e18"),
        (pl.Series([datetime(2023, 1, 1), datetime(2024, 1, 1), *[datetime.max] * 2]), "x >= 9999"),
    ],
    ids=["Float32", "widened", "UInt64", "year 9999"],
)
def test_a_cut_divides_the_rows_that_it_was_found_on(values, rule):
    frame = with_effect({"x": values.gather(STEP)}, 3 * (STEP >= 2))
    fitted = fit(frame, estimator="boosted", max_subgroups=2)
    assert rules(fitted)[1].startswith(rule)
    assert fitted.predict(frame)["subgroup"].to_list() == (1 + (STEP >= 2)).tolist()
