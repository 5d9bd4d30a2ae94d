"""Object stores, against an S3 server on loopback."""

import gzip
import io
import json
import traceback

import cloudpickle
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from r2p_cli.errors import InputError
from r2p_cli.study.passes.batches import map_reduce
from r2p_cli.tables import source
from r2p_cli.tables.locate import listing
from r2p_cli.tables.locate.addresses import Url
from r2p_cli.tables.output.writing import write_batches
from r2p_cli.tables.reading import open_table
from tests.delta_tables import kept_rows, with_deleted_rows
from tests.experiments import assert_alike, fit, mixed_trial
from tests.servers import KEY_ID, SECRET, Bucket, s3_store

pytestmark = pytest.mark.slow

FIT = ("--treatment", "t", "--outcome", "y")


def as_bytes(frame, format="parquet", **options):
    getattr(frame, f"write_{format}")(buffer := io.BytesIO(), **options)
    return buffer.getvalue()


def read(source):
    with open_table(source) as table:
        rows = pl.concat(table.batches(dict.fromkeys(table.columns)))
        return rows, [notice.code for notice in table.notices]


@pytest.fixture
def through_polars(monkeypatch):
    """S3, asked as Google's and Azure's stores are."""
    monkeypatch.setattr(listing, "_s3", lambda url: None)


@pytest.fixture(params=["boto3", "through_polars"])
def either_way(request):
    if request.param != "boto3":
        request.getfixturevalue(request.param)


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.parquet", lambda rows: as_bytes(rows, row_group_size=100)),
        ("with space [1].parquet", as_bytes),
        ("no_extension", as_bytes),
        ("a.arrow", lambda rows: as_bytes(rows, "ipc")),
        ("a.csv", lambda rows: as_bytes(rows, "csv", separator=";", line_terminator="\r\n")),
        ("a.csv.gz", lambda rows: gzip.compress(as_bytes(rows, "csv", include_bom=True))),
        ("000000_0", lambda rows: as_bytes(rows, "csv")),
        ("a.jsonl", lambda rows: as_bytes(rows, "ndjson")),
    ],
)
def test_an_object_reads_as_the_same_file_does(bucket, tmp_path, monkeypatch, trial, name, write):
    monkeypatch.setattr(source, "MOST_CHUNK_ROWS", 130)
    data = write(trial.head(300).with_columns(note=pl.lit('two\nlines, "quoted"')))
    (tmp_path / name).write_bytes(data)
    assert_frame_equal(read(bucket.put(name, data))[0], read(tmp_path / name)[0])


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize("suffix", ["", "/", "/**", "/**/*.parquet", "/day=*/part-?.parquet"])
def test_a_folder_or_a_pattern_reads_as_on_a_disk(bucket, tmp_path, suffix):
    names = ["day=2/part-1", "day=10/part-1", "day=10/part-2", "_temporary/day=3/part-1"]
    names += ["day=2/.part-2", ".staging/part-1"]
    for number, name in enumerate(names):
        (path := tmp_path / "logs" / f"{name}.parquet").parent.mkdir(parents=True, exist_ok=True)
        pl.DataFrame({"n": [number]}).write_parquet(path)
    (tmp_path / "logs" / "_SUCCESS").touch()
    for marker in ("logs", "logs/", "logs/day=2"):  # as tools make them to show a folder
        bucket.put(marker, b"")
    bucket.put("logs2/part-1.parquet", as_bytes(pl.DataFrame({"n": [9]})))
    rows, notices = read(bucket.put_folder("logs", tmp_path / "logs") + suffix)
    assert rows.rows() == [(0, 2), (1, 10), (2, 10)]
    assert (rows.rows(), notices) == (
        (local := read(f"{tmp_path}/logs{suffix}"))[0].rows(),
        local[1],
    )


def test_a_pattern_lists_only_what_it_could_match(bucket, trial):
    for name in ("day=2026-06-01/a.parquet", "day=2026-07-01/a.parquet", "odd//a.parquet"):
        bucket.put(name, as_bytes(trial.head(3)))
    bucket.put("other/_delta_log/0.json", b"{}")
    url, prefixes = Url.parse(f"{bucket.url}/day=2026-06-*/*.parquet"), []
    event = "provide-client-params.s3.ListObjectsV2"
    events = listing._s3(url).meta.events
    events.register(event, note := lambda params, **_: prefixes.append(params["Prefix"]))
    rows, notices = read(str(url))
    events.unregister(event, note)
    assert (rows["day"].cast(pl.String).to_list(), notices) == (["2026-06-01"] * 3, [])
    assert set(prefixes) == {"day=2026-06-", "_delta_log/", ".hoodie/", "metadata/"}
    assert len(read(f"{bucket.url}/*-01/a.parquet")[0]) == 6


def test_parts_with_no_extension_are_told_by_their_bytes(bucket, trial):
    for name in ("t/000000_0", "t/a.parquet"):
        bucket.put(name, as_bytes(trial.head(3)))
    bucket.put("t/notes", b"words")
    rows, notices = read(f"{bucket.url}/t")
    assert (len(rows), notices) == (6, ["skipped_files"])


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize(("name", "pack"), [("a.csv", bytes), ("a.csv.gz", gzip.compress)])
def test_text_that_was_cut_off_in_a_row_is_refused(bucket, name, pack):
    with pytest.raises(InputError, match="Line 4 .* seems truncated"):
        read(bucket.put(name, pack(b"a,b,c\n1,2,3\n4,5,6\n7,8")))


@pytest.mark.parametrize(
    ("data", "rows", "notice"),
    [
        (b"a,b\n1,2\n3,4\n5\n", [(1, 2), (3, 4), (5, None)], "short_rows"),
        (b"a,b\n1,caf\xe9\n", [(1, "café")], "encoding_guessed"),
    ],
)
def test_text_from_s3_has_the_warnings_of_a_file(bucket, data, rows, notice):
    found, notices = read(bucket.put("a.csv", data))
    assert (found.rows(), notices) == (rows, [notice])


@pytest.mark.usefixtures("through_polars")
@pytest.mark.parametrize(("name", "data"), [("a.csv", b"a,b\n1,\xe9\n"), ("a.xlsx", b"PK")])
def test_other_stores_give_only_utf8_text(bucket, name, data):
    with pytest.raises(InputError, match="Download it"):
        read(bucket.put(name, data))


@pytest.mark.usefixtures("either_way")
def test_a_delta_table_is_read_whole_or_refused(bucket, tmp_path):
    url = bucket.put_folder("lake/t", with_deleted_rows(tmp_path / "t"))
    for address in (url, f"{url}/"):
        assert_frame_equal(read(address)[0], kept_rows(), check_row_order=False)
    part = f"{bucket.url}/{bucket.names('lake/t/site=')[0]}"
    for address in (f"{url}/*/*.parquet", f"{url}/site=a", f"{bucket.url}/lake", part):
        with pytest.raises(InputError, match="lake/t is a versioned table .Delta"):
            read(address)
    with pytest.raises(InputError, match="goes wrong on the ' '"):
        read(bucket.put_folder("my t", tmp_path / "t"))


@pytest.mark.parametrize(
    ("stored", "asked", "message"),
    [
        ({}, "absent.parquet", "There is no table at"),
        ({"a.csv": b"x"}, "*.parquet", "No file matches"),
        ({"t/_delta_log/0.json": b"{}", "t/a.parquet": b"x"}, "t", "Cannot read the Delta table"),
        ({"t/.hoodie/a": b"{}", "t/a.parquet": b"x"}, "t", "versioned table"),
        ({"t/a.csv": b"a,b\n1,2\n", "t/b.csv": b""}, "t", "b.csv is empty"),
        ({"t//a.parquet": b"x"}, "t", "has // in it"),
        ({"a.parquet": b"PAR1 cut short"}, "a.parquet", "damaged or truncated"),
        ({"a.csv.gz": gzip.compress(b"a,b\n" * 9_999)[:-20]}, "a.csv.gz", "damaged or truncated"),
        ({"a.csv": b""}, "a.csv", "is empty"),
    ],
)
def test_what_cannot_be_read_says_why(bucket, stored, asked, message):
    for key, data in stored.items():
        bucket.put(key, data)
    with pytest.raises(InputError, match=message):
        read(f"{bucket.url}/{asked}")


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize("folder", ["ts=00%3A00", "run[1]"])
def test_a_folder_with_special_characters_is_meant_as_written(bucket, folder):
    for number, name in enumerate([folder, "run1", "ts=00:00"]):
        bucket.put(f"logs/{name}/a.parquet", as_bytes(pl.DataFrame({"n": [number]})))
    assert read(f"{bucket.url}/logs/{folder}/")[0].rows() == [(0,)]
    assert read(f"{bucket.url}/logs/{folder}/*.parquet")[0].rows() == [(0,)]


def test_a_folder_that_a_pattern_passes_over_is_named(bucket, trial):
    for name in ("logs/a.parquet", "logs/late/b.parquet"):
        bucket.put(name, as_bytes(trial))
    rows, notices = read(f"{bucket.url}/logs/*")
    assert (len(rows), notices) == (len(trial), ["skipped_files"])


@pytest.mark.usefixtures("either_way")
def test_a_missing_bucket(store):
    with pytest.raises(InputError, match="has no bucket absent"):
        read("s3://absent/a.parquet")


@pytest.mark.parametrize("message", ["no such object", "changed while"])
def test_an_object_that_goes_or_changes_between_readings(bucket, trial, message):
    with open_table(bucket.put("a.parquet", as_bytes(trial))) as table:
        bucket.remove("a.parquet")
        if "changed" in message:
            bucket.put("a.parquet", as_bytes(trial.head(9)))
        with pytest.raises(InputError, match=message):
            table.kinds(["region"])


@pytest.mark.parametrize("name", ["o.parquet", "o.arrow", "o.csv", "o.tsv.gz", "o.jsonl"])
def test_predict_writes_what_it_would_write_to_a_disk(bucket, r2p, tmp_path, model, trial, name):
    model.save("model.json")
    url = bucket.put("in.parquet", as_bytes(trial.with_columns(tags=pl.lit([1, 2]))))
    for output in (name, f"{bucket.url}/{name}"):
        assert r2p("predict", "model.json", url, "-o", output).code == 0
    unpacked = gzip.decompress if name.endswith(".gz") else bytes
    assert unpacked(bucket.get(name)) == unpacked((tmp_path / name).read_bytes())


@pytest.mark.parametrize("name", ["o.parquet", "o.csv"])
def test_a_failed_upload_leaves_the_old_object(bucket, trial, name):
    def batches():
        yield from [trial] * 5
        raise InputError("a bad cell")

    with pytest.raises(InputError, match="a bad cell"):
        write_batches(batches(), bucket.put(name, b"old"))
    assert bucket.get(name) == b"old"


def test_predict_does_not_write_over_its_input(bucket, r2p, model, trial):
    model.save("model.json")
    url = bucket.put("in.parquet", data := as_bytes(trial))
    assert "would be lost" in r2p("predict", "model.json", url, "-o", url).err
    assert bucket.get("in.parquet") == data
    bucket.put("logs/a.parquet", data)
    for output, message in (("logs/", "holds the input"), ("logs/new/", "lies in the input")):
        places = (f"{bucket.url}/logs/", "-o", f"{bucket.url}/{output}")
        assert message in r2p("predict", "model.json", *places, "--scheduler", "local").err


def test_an_endpoint_with_no_scheme(store, monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL", store.endpoint.removeprefix("http://"))
    with pytest.raises(InputError, match="must be a whole address"):
        read("s3://bucket/a.parquet")


@pytest.mark.parametrize("name", ["a.parquet", "a.csv", "folder/", "*.parquet"])
def test_refused_credentials_are_named_but_not_shown(store, bucket, r2p, tmp_path, model, name):
    model.save("model.json")
    before, url = (tmp_path / "model.json").read_bytes(), f"{bucket.url}/{name}"
    with store.refusing():
        result = r2p("fit", url, *FIT)
        with pytest.raises(InputError) as raised:
            fit(url)
    assert (result.code, (tmp_path / "model.json").read_bytes()) == (2, before)
    assert "credentials are missing or were refused" in result.err
    shown = result.err + "".join(traceback.format_exception(raised.value))
    assert not any(word in shown for word in (KEY_ID, SECRET, "<Error>"))


def test_a_refused_write(store, bucket, r2p, model, trial):
    model.save("model.json")
    trial.write_parquet("a.parquet")
    with store.refusing():
        result = r2p("predict", "model.json", "a.parquet", "-o", f"{bucket.url}/o.parquet")
    assert (result.code, bucket.names()) == (2, [])
    assert "Cannot write" in result.err and "refused" in result.err


@pytest.mark.usefixtures("as_if_large")
class TestOnWorkers:
    @pytest.fixture
    def logs(self, bucket, r2p, model):
        model.save("model.json")
        for number, rows in enumerate(mixed_trial(6_000).iter_slices(2_000)):
            bucket.put(f"logs/{number}.parquet", as_bytes(rows, row_group_size=500))
        return f"{bucket.url}/logs"

    def test_a_fit_is_that_of_the_files_and_holds_no_secret(self, cluster, r2p, logs):
        result = r2p("fit", logs, *FIT, "-o", "-", "--scheduler", cluster.address)
        there, here = json.loads(result.out), fit(mixed_trial(6_000)).to_dict()
        assert there["rows"].pop("files") == 3
        assert_alike(there, here, rel=1e-9)
        assert KEY_ID not in result.out and SECRET not in result.out

    @pytest.mark.parametrize("in_store", [False, True])
    def test_a_delta_table(self, cluster, bucket, tmp_path, in_store):
        folder = with_deleted_rows(tmp_path / "t")
        place = bucket.put_folder("t", folder) if in_store else folder
        with open_table(place, scheduler=cluster.address) as table:
            assert len(table.tasks.pieces) > 3
            found = map_reduce(table, {"n": None}, lambda batch, start: batch["n"].to_list())
            assert KEY_ID.encode() not in cloudpickle.dumps(table.tasks.pieces)
        assert sorted(found) == kept_rows()["n"].to_list()

    def test_no_credentials_are_sent_to_the_scheduler(self, cluster, logs):
        with open_table(logs, scheduler=cluster.address) as table:
            next(table.batches({"y": None}))
            sent = cloudpickle.dumps(table.tasks.pieces)
        assert b"logs/0.parquet" in sent
        assert KEY_ID.encode() not in sent and b"CredentialProvider" not in sent

    def test_predict_writes_parts_and_keeps_a_finished_result(self, cluster, bucket, r2p, logs):
        import r2p_cli

        command = ("predict", "model.json", logs, "-o", f"{bucket.url}/out/")
        assert r2p(*command, "--scheduler", cluster.address).code == 0
        expected = r2p_cli.load("model.json").predict(mixed_trial(6_000))
        assert_frame_equal(pl.read_parquet(f"{bucket.url}/out/"), expected)
        assert len(bucket.names("out/part-")) > 3 and "out/_SUCCESS" in bucket.names()
        assert "holds a finished result" in r2p(*command, "--scheduler", cluster.address).err

    @pytest.mark.parametrize("folder", ["out.parquet", "out.csv"])
    def test_an_unfinished_folder_cannot_be_read_and_can_be_finished(
        self, cluster, bucket, r2p, logs, folder
    ):
        good = pl.read_parquet(bucket.get("logs/1.parquet")).cast({"dose": pl.String})
        bucket.put(
            "logs/1.parquet",
            as_bytes(good.clone().with_columns(good["dose"].clone().scatter(1_999, "x"))),
        )
        output = f"{bucket.url}/{folder}"
        command = ("predict", "model.json", logs, "-o", output, "--scheduler", cluster.address)
        assert "row 4,000" in r2p(*command).err
        # The bad piece may run first, and then only the placeholder has been written.
        assert bucket.names(folder) and f"{folder}/_SUCCESS" not in bucket.names()
        with pytest.raises(pl.exceptions.PolarsError):
            (pl.scan_csv if "csv" in folder else pl.scan_parquet)(f"{output}/*").collect()
        with pytest.raises(InputError):
            read(output)
        with pytest.raises(pd.errors.ParserError):
            pd.read_csv(io.BytesIO(bucket.get(bucket.names(folder)[-1])))
        bucket.put("logs/1.parquet", as_bytes(good))
        assert r2p(*command).code == 0
        assert len(read(output)[0]) == 6_000

    @pytest.mark.parametrize("folder", ["out", "out%3A[1]"])
    def test_parts_do_not_mix_with_other_objects(self, cluster, bucket, r2p, logs, folder):
        bucket.put(f"{folder}/mine.parquet", b"kept")
        output = ("-o", f"{bucket.url}/{folder}", "--scheduler", cluster.address)
        assert "already holds" in r2p("predict", "model.json", logs, *output).err
        assert bucket.names("out") == [f"{folder}/mine.parquet"]

    def test_workers_with_another_store_finish_nothing(
        self, cluster, store, bucket, r2p, logs, tmp_path_factory
    ):
        mixed_trial(100).write_parquet("a.parquet")
        output = ("-o", f"{bucket.url}/out/", "--scheduler", cluster.address)
        with s3_store(tmp_path_factory.mktemp("other")) as other:
            Bucket(bucket.name, other)
            cluster.set_environment(other.environment)
            try:
                assert "the same store" in r2p("predict", "model.json", "a.parquet", *output).err
            finally:
                cluster.set_environment(store.environment)
        assert "out/_SUCCESS" not in bucket.names()
