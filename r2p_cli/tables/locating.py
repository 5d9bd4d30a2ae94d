"""Which files a path, a folder or a pattern means."""

import glob
import os
import re
from pathlib import Path
from urllib.parse import unquote

from r2p_cli.errors import InputError

_DATA_FILE = re.compile(
    r"\.(csv|tsv|parquet|pq|arrow|ipc|feather|jsonl|ndjson)(\.(gz|zst|bz2|xz))?$", re.IGNORECASE
)


def locate(source: str | Path) -> list[Path]:
    """The files in reading order. One of them may be a pipe."""
    text = str(source)
    if not os.path.lexists(text):
        text = os.path.expanduser(text)
    if os.path.isdir(text):
        return _in_folder(Path(text))
    if os.path.exists(text):
        return [Path(text)]
    if re.match(r"[A-Za-z][A-Za-z0-9+.-]+:/", text):
        raise InputError(f"{source} is a URL, and r2p reads only local files. Download it first.")
    if not re.search(r"[*?[]", text):
        raise InputError(f"There is no file {source}. Check the path.")
    matches = [Path(match) for match in glob.glob(text, recursive=True)]
    files = [path for path in matches if path.is_file() and path.name != "_SUCCESS"]
    if not files:
        raise InputError(f"No file matches {source}. Check the pattern.")
    return sorted(files, key=_natural_order)


def partition_keys(path: Path, source: str | Path) -> dict[str, str | None]:
    """The `key=value` folders between the source and the file, as Spark and Hive write them."""
    given = set(Path(source).parts)
    pairs = [part.split("=", 1) for part in path.parent.parts if "=" in part and part not in given]
    return {
        unquote(key): None if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value)
        for key, value in pairs
    }


def _in_folder(folder: Path) -> list[Path]:
    files = [
        path
        for path in folder.rglob("*")
        if path.is_file() and not any(map(_is_bookkeeping, path.relative_to(folder).parts))
    ]
    for log in ("_delta_log", ".hoodie"):
        if (folder / log).is_dir():
            raise InputError(
                f"{folder} is a versioned table ({log}), whose files include deleted rows. "
                "Export it as plain Parquet."
            )
    # Some warehouses write Parquet parts with no extension at all.
    tables = [path for path in files if _DATA_FILE.search(path.name)]
    tables = tables or [path for path in files if not path.suffix]
    if not tables:
        raise InputError(f"The folder {folder} has no Parquet, CSV, Arrow or JSON Lines files.")
    return sorted(tables, key=_natural_order)


def _is_bookkeeping(part: str) -> bool:
    return part.startswith((".", "_")) and "=" not in part


def _natural_order(path: Path) -> tuple[str, str]:
    """So that part-2 comes before part-10."""
    return re.sub(r"\d+", lambda digits: digits.group().zfill(20), str(path)), str(path)
