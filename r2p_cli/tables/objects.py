"""Which objects in a store an address means, and how each is opened."""

import re
from dataclasses import replace
from itertools import takewhile
from pathlib import Path, PurePosixPath

import polars as pl

# Polars has no public name for its listing. The tests run it on the oldest and newest version.
from polars.io._expand_paths import _expand_paths

from r2p_cli.errors import InputError
from r2p_cli.tables import patterns
from r2p_cli.tables.locating import Located
from r2p_cli.tables.stores import DamagedObject, MissingObject, Url, reaching
from r2p_cli.tables.unpacking import Scratch

_ARROW = re.compile(r"\.(arrow|ipc|feather)$", re.IGNORECASE)
_TEXT = re.compile(r"\.(csv|tsv|txt|json|jsonl|ndjson)(\.(gz|zst))?$", re.IGNORECASE)
_LOCAL_ONLY = re.compile(r"\.(zip|bz2|xz|xls.?|ods|dta|z?sav|sas7bdat|xpt)$", re.IGNORECASE)


def locate_objects(url: Url) -> Located:
    """As on a disk: the object of that name, or else the folder, or else the pattern."""
    if url.key and not url.key.endswith("/") and exists(url):
        return Located([url])
    root = patterns.fixed_root(url.path)
    objects = in_folder(replace(url, key="/".join(root.parts)))
    is_folder = root == url.path or any(map(url.holds, objects))
    root, found, visible = url.path if is_folder else root, Located(), []
    pattern = PurePosixPath("**") if is_folder else url.path.relative_to(root)
    for each in (each for each in objects if each.path.is_relative_to(root)):
        below = each.path.relative_to(root)
        patterns.refuse_versioned(url, below.parts)
        if not patterns.matches(below.parts, pattern.parts):
            folders = (f for f in below.parents if patterns.matches(f.parts, pattern.parts))
            found.skipped |= {replace(url, key=str(root / f)): "a folder" for f in folders}
        elif not _is_hidden(below, pattern):
            visible.append(each)
        elif patterns.is_named_as_data(each.key):
            found.skipped[each] = "hidden or unfinished"
    tables = _tables_among(visible, found) if is_folder else visible
    if not tables:
        fault = f"There is no table at {url}" if is_folder else f"No object matches {url}"
        raise InputError(f"{fault}. Check the address. {found.skipped_text}".strip())
    found.files = sorted(tables, key=lambda each: patterns.natural_order(each.path))
    return found


def exists(url: Url) -> bool:
    try:
        _read_footer(url)
    except MissingObject:
        return False
    except DamagedObject:
        pass
    return True


def in_folder(url: Url) -> list[Url]:
    """All objects below, but for empty ones, which Polars does not list."""
    # Polars would take these characters for a pattern or an escape, so it lists from above them.
    plain = takewhile(lambda part: not re.search(r"[%*?[]", part), url.path.parts)
    with reaching(url):
        listed = _expand_paths(str(replace(url, key="/".join([*plain, "**/*"])))).collect()
    found = (replace(url, key=each.split("/", 3)[3]) for each in listed.to_series())
    return [each for each in found if url.holds(each)]


def format_of_object(url: Url) -> str:
    """Mostly by name, since each look at the bytes is a request."""
    if _LOCAL_ONLY.search(url.key):
        raise InputError(
            f"From a store, r2p reads Parquet, Arrow, CSV and JSON Lines, not {url}. Download it."
        )
    if _ARROW.search(url.key) or _TEXT.search(url.key):
        return "arrow" if _ARROW.search(url.key) else "text"
    if url.path.suffix.lower() not in (".parquet", ".pq"):
        try:
            _read_footer(url)
        except DamagedObject:
            return "text"
    return "parquet"


def download_text(url: Url, scratch: Scratch) -> Path:
    """An unpacked copy, so that text is read by the same rules wherever it lies."""
    path = scratch.new_path()
    try:
        with reaching(url):
            lines = pl.scan_lines(str(url), glob=False)
            lines.sink_csv(path, include_header=False, quote_style="never")
    except DamagedObject as error:
        if "utf" in str(error).rpartition("(")[2].lower() or url.path.suffix not in (".gz", ".zst"):
            raise InputError(
                f"{url} cannot be read as UTF-8 text. Download it, and read the copy."
            ) from None
        raise
    return path


def _read_footer(url: Url) -> None:
    with reaching(url):
        pl.scan_parquet(str(url), glob=False, hive_partitioning=False).collect_schema()


def _is_hidden(path: PurePosixPath, pattern: PurePosixPath) -> bool:
    is_asked_for = patterns.is_bookkeeping(pattern.name)
    return patterns.in_bookkeeping_folder(path, pattern) or (
        patterns.is_bookkeeping(path.name) and not is_asked_for
    )


def _tables_among(objects: list[Url], found: Located) -> list[Url]:
    candidates = [each for each in objects if not patterns.is_no_data(each.path.name)]
    tables = [each for each in candidates if patterns.is_named_as_data(each.key)]
    tables = tables or [each for each in candidates if patterns.is_bare(each.path)]
    found.skipped |= dict.fromkeys(set(candidates) - set(tables), patterns.NOT_NAMED_AS_DATA)
    return tables
