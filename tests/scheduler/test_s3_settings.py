"""boto3, Polars and Delta follow one reading of the settings. Every endpoint is the one server."""

import io

import polars as pl
import pytest
from botocore.awsrequest import AWSResponse
from botocore.response import StreamingBody
from polars.testing import assert_frame_equal
from urllib3 import HTTPResponse

from r2p_cli.errors import InputError
from r2p_cli.tables.locate import listing, s3
from r2p_cli.tables.locate.addresses import Url
from r2p_cli.tables.output.writing import write_batches
from tests.delta_tables import ROWS, kept_rows, with_deleted_rows
from tests.scheduler.test_stores import as_bytes, read
from tests.servers import KEY_ID, SECRET, Bucket

pytestmark = pytest.mark.slow


@pytest.fixture
def profile(store, tmp_path, monkeypatch):
    def write(**settings):
        lines = ["[profile lab]", *(f"{name} = {value}" for name, value in settings.items())]
        (tmp_path / "config").write_text("\n".join(lines))
        monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
        monkeypatch.setenv("AWS_PROFILE", "lab")

    return write


def assert_all_use(bucket, folder):
    for name, format in (("a.csv", "csv"), ("a.parquet", "parquet"), ("a.arrow", "ipc")):
        assert_frame_equal(read(bucket.put(name, as_bytes(ROWS, format)))[0], ROWS)
    table = bucket.put_folder("t", with_deleted_rows(folder / "t"))
    assert_frame_equal(read(table)[0], kept_rows(), check_row_order=False)
    write_batches([ROWS], f"{bucket.url}/out.parquet")
    assert_frame_equal(pl.read_parquet(bucket.get("out.parquet")), ROWS)


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("AWS_ENDPOINT_URL", None),
        ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL"),
        ("AWS_ENDPOINT", "AWS_ENDPOINT_URL_S3"),
    ],
)
def test_of_endpoints_that_differ_all_take_the_same(
    store, bucket, profile, monkeypatch, tmp_path, right, wrong
):
    other = Bucket(f"other-{bucket.name}", store)  # as an endpoint, it is a store of its own
    profile(endpoint_url=f"{store.endpoint}/{other.name}", max_attempts=4)
    monkeypatch.setenv(right, store.endpoint)
    if wrong:
        monkeypatch.setenv(wrong, f"{store.endpoint}/{other.name}")
    assert_all_use(bucket, tmp_path)
    assert other.names() == []


@pytest.mark.parametrize("token", [{}, {"aws_session_token": "dummy-token"}])
def test_all_take_their_keys_from_a_profile(bucket, profile, monkeypatch, tmp_path, token):
    profile(**(keys := {"aws_access_key_id": KEY_ID, "aws_secret_access_key": SECRET, **token}))
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_ALLOW_HTTP"):
        monkeypatch.delenv(name)
    # First, since a reader that was handed no keys would go and look for some.
    assert s3.for_delta(Url.parse(bucket.url)).items() >= keys.items()
    assert_all_use(bucket, tmp_path)


def test_the_endpoint_and_the_attempts_of_a_profile_are_handed_on(store, profile, monkeypatch):
    profile(endpoint_url=(endpoint := f"{store.endpoint}/lab"), max_attempts=7)
    monkeypatch.delenv("AWS_ENDPOINT_URL")  # and so this test makes no request
    url = Url.parse("s3://bucket/t")
    for options in (s3.for_polars(url)["storage_options"], s3.for_delta(url)):
        assert (options["aws_endpoint_url"], int(options["max_retries"])) == (endpoint, 6)


def test_a_write_with_no_credentials(bucket, monkeypatch):
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.delenv(name)
    with pytest.raises(InputError, match="credentials are missing"):
        write_batches([ROWS], f"{bucket.url}/out.parquet")


def test_a_public_bucket_is_read_unsigned(store, bucket, monkeypatch, tmp_path):
    table = bucket.put_folder("t", with_deleted_rows(tmp_path / "t"))
    for key in bucket.names():
        store.client.put_object_acl(Bucket=bucket.name, Key=key, ACL="public-read")
    monkeypatch.setenv("AWS_SKIP_SIGNATURE", "true")
    assert_frame_equal(read(table)[0], kept_rows(), check_row_order=False)
    assert_frame_equal(read(bucket.put("a.csv", as_bytes(ROWS, "csv"), ACL="public-read"))[0], ROWS)


@pytest.mark.parametrize("name", ["a.parquet", "a.arrow", "a.csv", "no_extension"])
def test_an_archived_object_is_named_as_that(bucket, name):
    with pytest.raises(InputError, match=f"{name}: .* archived.* Restore"):
        read(bucket.put(name, as_bytes(ROWS), StorageClass="GLACIER"))


SLOW_DOWN = b"<Error><Code>SlowDown</Code><Message>Reduce your request rate.</Message></Error>"


@pytest.fixture(params=["is busy", "broke off"])
def failing(request, bucket, monkeypatch):
    """The address of an object whose first downloads fail, and the words for that."""
    monkeypatch.setattr("botocore.endpoint.time.sleep", lambda seconds: None)

    def start(times):
        url, left = bucket.put("a.csv", data := as_bytes(ROWS, "csv")), iter(range(times))

        def slow_down(request, **_):
            if next(left, None) is not None:
                body = HTTPResponse(io.BytesIO(SLOW_DOWN), preload_content=False)
                return AWSResponse(request.url, 503, {}, body)
            return None

        def drop(parsed, **_):
            if next(left, None) is not None:
                parsed["Body"] = StreamingBody(io.BytesIO(data[:99]), len(data))

        hook = ("before-send", slow_down) if "busy" in request.param else ("after-call", drop)
        events = listing._s3(Url.parse(url)).meta.events
        events.register(f"{hook[0]}.s3.GetObject", hook[1])
        request.addfinalizer(lambda: events.unregister(f"{hook[0]}.s3.GetObject", hook[1]))
        return url, request.param

    return start


@pytest.mark.parametrize(("allowed", "failures"), [(None, 2), (6, 5)])
def test_a_download_is_tried_as_often_as_the_settings_say(failing, profile, allowed, failures):
    profile(**{"max_attempts": allowed} if allowed else {})
    assert_frame_equal(read(failing(failures)[0])[0], ROWS)


def test_a_download_that_fails_every_attempt_says_how_to_get_more(failing, monkeypatch):
    monkeypatch.setenv("AWS_MAX_ATTEMPTS", "1")
    url, words = failing(1)
    with pytest.raises(InputError, match=f"{words}.* AWS_MAX_ATTEMPTS"):
        read(url)
