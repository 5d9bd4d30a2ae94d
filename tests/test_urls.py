"""No secret from a URL or the environment is repeated. Nothing here gets as far as a request."""

import pytest

from r2p_cli.tables.locate.addresses import Url
from r2p_cli.urls import without_secrets

SECRET = "hunter2/hunter2"
FIT = ("--treatment", "t", "--outcome", "y")


@pytest.mark.slow
@pytest.mark.parametrize(
    "url",
    [
        f"s3://me:{SECRET}@bucket/a.parquet",
        f"az://box/a.parquet?sv=2024&sig={SECRET}",
        f"https://127.0.0.1/a.parquet?X-Amz-Signature={SECRET}",
        "ftp://hunter2@127.0.0.1/a.parquet",
    ],
)
@pytest.mark.parametrize(
    "command",
    [
        ("fit", "URL", *FIT),
        ("fit", "a.csv", "URL", *FIT),
        ("fit", "a.csv", *FIT, "-o", "URL"),
        ("fit", "a.csv", *FIT, "--estimator", "URL"),
        ("predict", "URL", "a.csv"),
        ("predict", "model.json", "a.csv", "-o", "URL"),
        ("predict", "model.json", "a.csv", "-o", "URL", "--scheduler", "local"),
        ("evaluate", "model.json", "a.csv", "-o", "URL"),
        ("report", "model.json", "-o", "URL"),
    ],
)
def test_a_url_with_a_secret_is_refused_without_it(r2p, model, trial, command, url):
    model.save("model.json")
    trial.write_csv("a.csv")
    result = r2p(*(url if word == "URL" else word for word in command))
    assert result.code == 2
    assert "***" in result.err and "hunter2" not in result.err + result.out


@pytest.mark.parametrize(
    ("text", "bucket", "key"),
    [
        ("gs://b/at=10:30/me@work/part-?.parquet", "b", "at=10:30/me@work/part-?.parquet"),
        ("abfss://box@account.dfs.core.windows.net/a", "box@account.dfs.core.windows.net", "a"),
        ("az://box", "box", ""),
        ("S3:/b/a", "b", "a"),  # as a Path leaves it
    ],
)
def test_an_address_that_only_looks_secret(text, bucket, key):
    assert (Url.parse(text).bucket, Url.parse(text).key) == (bucket, key)


def test_secrets_of_the_environment_are_blanked_in_an_unexpected_failure(r2p, monkeypatch):
    def fail(*_):
        raise RuntimeError(f"signed with {SECRET}")

    monkeypatch.setenv("AZURE_STORAGE_ACCOUNT_KEY", SECRET)
    monkeypatch.setattr("r2p_cli.tables.reading.open_table", fail)
    assert "RuntimeError: signed with ***" in r2p("fit", "a.csv", *FIT).err
    assert without_secrets("key hunter2%2Fhunter2") == "key ***"
