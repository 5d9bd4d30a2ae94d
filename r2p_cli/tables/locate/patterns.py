"""What the parts of a path or a pattern mean. Nothing here looks at the disk."""

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import PurePath
from typing import TypeVar
from urllib.parse import unquote

from r2p_cli.tables.values import versions

AnyPath = TypeVar("AnyPath", bound=PurePath)

NOT_NAMED_AS_DATA = "not named as Parquet, CSV, Arrow or JSON Lines"
_DATA_FILE = re.compile(
    r"\.(csv|tsv|parquet|pq|arrow|ipc|feather|jsonl|ndjson)(\.(gz|zst|bz2|xz))?$", re.IGNORECASE
)
_TEXT_FILE = re.compile(r"\.(csv|tsv|txt|json|jsonl|ndjson)(\.(gz|zst))?$", re.IGNORECASE)
_NO_DATA = re.compile(
    r"^(readme|licen[cs]e|manifest)(\.\w+)?$|\.(crc|md|rst|log|py|r|sql|ya?ml|html|pdf|png)$",
    re.IGNORECASE,
)


def is_named_as_data(name: str) -> bool:
    return bool(_DATA_FILE.search(name))


def is_named_as_text(name: str) -> bool:
    return bool(_TEXT_FILE.search(name))


def is_no_data(name: str) -> bool:
    return bool(_NO_DATA.search(name))


def is_bare(path: PurePath) -> bool:
    """Some warehouses give their parts no extension, or only a number."""
    return not path.suffix or bool(re.fullmatch(r"\.c?\d+", path.suffix))


def is_unnamed(path: PurePath) -> bool:
    """Spark ends a Hive table's parts in .c000. Any other number may mark a copy."""
    return bool(re.fullmatch(r"(\.c\d+)?", path.suffix))


def has_wildcard(part: str) -> bool:
    return bool(re.search(r"[*?[]", part))


def matches(parts: Sequence[str], pattern: Sequence[str]) -> bool:
    """** stands for any folders and, at the end, for any file below."""
    if not parts or not pattern:
        return not parts and not pattern
    if parts[0].startswith(".") and not pattern[0].startswith("."):  # as in a shell
        return pattern[0] == "**" and matches(parts, pattern[1:])
    if pattern[0] == "**":
        return matches(parts, pattern[1:] or ["*"]) or matches(parts[1:], pattern)
    return fnmatchcase(parts[0], pattern[0]) and matches(parts[1:], pattern[1:])


def fixed_root(pattern: AnyPath) -> AnyPath:
    """The folder before the first wildcard. The ? in a drive such as \\\\?\\C: is not one."""
    root = type(pattern)(pattern.anchor)
    for part in pattern.parts[len(root.parts) :]:
        if has_wildcard(part):
            break
        root /= part
    return root


def partition_keys(path: PurePath, source: PurePath) -> dict[str, str | None]:
    """The `key=value` folders between the source and the file, as Spark and Hive write them."""
    given = {type(path)(part) for part in source.parts}  # as paths, since Windows ignores case
    folders = [part for part in path.parent.parts if "=" in part and type(path)(part) not in given]
    return {
        unquote(key): None if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value)
        for key, value in (folder.split("=", 1) for folder in folders)
    }


def is_bookkeeping(part: str) -> bool:
    return part.startswith((".", "_")) and "=" not in part and part != ".."


def in_bookkeeping_folder(path: PurePath, source: PurePath) -> bool:
    """Whether the file lies under a folder such as `_temporary` that the source does not name."""
    named = [part for part in source.parts[:-1] if is_bookkeeping(part)]
    below = path.parent.parts[len(fixed_root(source).parts) :]
    return any(
        is_bookkeeping(part) and not any(type(path)(part).match(each) for each in named)
        for part in below
    )


def natural_order(path: PurePath) -> tuple[str, str]:
    """So that part-2 comes before part-10, and rows come in one order on every system."""
    return versions.natural_order(path.as_posix())
