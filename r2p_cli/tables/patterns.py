"""What the parts of a path or a pattern mean. Nothing here looks at the disk."""

import re
from pathlib import PurePath
from typing import TypeVar
from urllib.parse import unquote

AnyPath = TypeVar("AnyPath", bound=PurePath)


def has_wildcard(part: str) -> bool:
    return bool(re.search(r"[*?[]", part))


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
    text = path.as_posix()
    return re.sub(r"\d+", lambda digits: digits.group().zfill(20), text), text
