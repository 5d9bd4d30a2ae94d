"""List a store's objects, and fetch those that Polars cannot read in place.

S3 is asked through boto3. Polars, which serves the other stores, lists only whole folders, hides
empty objects, and gives text only as lines.
"""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

# Polars has no public name for its listing. The tests run it on the oldest and newest version.
from polars.io._expand_paths import _expand_paths

from r2p_cli.errors import InputError
from r2p_cli.tables.formats.unpacking import Scratch
from r2p_cli.tables.locate import patterns, s3
from r2p_cli.tables.locate.addresses import (
    DamagedObject,
    Location,
    MissingObject,
    Refused,
    Url,
    reaching,
)

_ARROW = re.compile(r"\.(arrow|ipc|feather)$", re.IGNORECASE)
_NO_LINES = re.compile(r"\.(zip|bz2|xz|xls.?|ods|dta|z?sav|sas7bdat|xpt)$", re.IGNORECASE)


def around(url: Url) -> dict[Url, int]:
    """The object of that name, or else the sizes of all that the folder or the pattern may mean."""
    size = None if url.key.endswith("/") or not url.key else _size_of(url)
    if size is None:
        fixed = re.split(r"[*?[]", url.key)[0]
        return starting(replace(url, key=fixed) if fixed != url.key else url / "")
    with suppress(Refused):  # one may be allowed to read an object, and not to list
        if not size and (listed := starting(url / "")):
            return listed
    return {url: size}


def starting(start: Url) -> dict[Url, int]:
    """The sizes of the objects whose keys start so, less the empty ones that stand for folders."""
    with reaching(start):
        sizes = {replace(start, key=k): size for k, size in _list(start) if k.startswith(start.key)}
    folders = {folder for each in sizes for folder in each.path.parents}
    return {
        each: size
        for each, size in sizes.items()
        if size or not (each.key.endswith(("/", "_$folder$")) or each.path in folders)
    }


def matching(pattern: Url, listed: Mapping[Url, int]) -> dict[Location, int | None]:
    """The objects that match with their sizes, and the folders that match."""
    folders = {folder for each in listed for folder in each.path.parents if folder.name}
    # A folder that exists is meant as it is written, even with brackets in its name.
    root = next((each for each in pattern.path.parents if each in folders), None)
    parts = pattern.path.parts[len(root.parts) :] if root else pattern.path.parts
    every = {**dict.fromkeys(replace(pattern, key=str(each)) for each in folders), **listed}
    return {
        each: size
        for each, size in every.items()
        if (root is None or root in each.path.parents)
        and patterns.matches(each.path.parts[len(root.parts) if root else 0 :], parts)
    }


def exists(url: Url) -> bool:
    return _size_of(url) is not None


def _size_of(url: Url) -> int | None:
    """None if there is no such object. Polars shows only whether it is Parquet: 1, or else 0."""
    try:
        with reaching(url):
            if client := _s3(url):
                return int(client.head_object(Bucket=url.bucket, Key=url.key)["ContentLength"])
        return int(_is_parquet(url))
    except MissingObject:
        return None


def format_of_object(url: Url) -> str:
    """Mostly by name, since each look at the bytes is a request. All "other" ones are fetched."""
    if _ARROW.search(url.key):
        return "arrow"
    if patterns.is_named_as_text(url.key) or _NO_LINES.search(url.key):
        return "other"
    is_named = url.path.suffix.lower() in (".parquet", ".pq")
    return "parquet" if is_named or _is_parquet(url) else "other"


def download(url: Url, scratch: Scratch) -> Path:
    """A copy, so that it is read by the same rules wherever it lies."""
    with reaching(url):
        if _s3(url) and (access := s3.access(url)):
            return _fetch(url, access, scratch, access.attempts)
    if not _NO_LINES.search(url.key):
        with suppress(DamagedObject), reaching(url):
            lines = pl.scan_lines(str(url), glob=False, **s3.for_polars(url))
            path = scratch.new_path()
            lines.sink_csv(path, include_header=False, quote_style="never")
            # The object may have had no last line break, which is how a row that was cut shows.
            os.truncate(path, max(path.stat().st_size - 1, 0))
            return path
    raise InputError(
        f"{url} is not Parquet, Arrow or whole UTF-8 text, which is all that r2p reads from this "
        "store. Download it, and read the copy."
    )


def _fetch(url: Url, access: s3.Access, scratch: Scratch, attempts: int) -> Path:
    """boto3 repeats a request that fails, but not one whose answer breaks off."""
    from botocore.exceptions import HTTPClientError, IncompleteReadError

    body = access.client.get_object(Bucket=url.bucket, Key=url.key)["Body"]
    try:
        return scratch.save(body, str(url))
    except (HTTPClientError, IncompleteReadError):
        if attempts == 1:
            raise
    return _fetch(url, access, scratch, attempts - 1)


def _list(start: Url) -> Iterator[tuple[str, int]]:
    if client := _s3(start):
        pages = client.get_paginator("list_objects_v2")
        for page in pages.paginate(Bucket=start.bucket, Prefix=start.key):
            yield from ((each["Key"], each["Size"]) for each in page.get("Contents", ()))
        return
    # Polars would take these characters for a pattern or an escape, so it lists from above them.
    folder = re.split(r"[%*?[]", start.key)[0].rpartition("/")[0]
    listed = _expand_paths(
        str(replace(start, key=folder) / "**/*"), **s3.for_polars(start)
    ).collect()
    yield from ((each.split("/", 3)[3], 1) for each in listed.to_series())


def _is_parquet(url: Url) -> bool:
    with suppress(DamagedObject), reaching(url):
        pl.scan_parquet(
            str(url), glob=False, hive_partitioning=False, **s3.for_polars(url)
        ).collect_schema()
        return True
    return False


def _s3(url: Url) -> Any:
    """None for another store, or for a public bucket that Polars was told to read unsigned."""
    found = s3.access(url)
    return found.client if found and found.is_signed else None
