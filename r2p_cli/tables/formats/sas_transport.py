"""A SAS transport file has no end mark, so its reader takes whatever bytes there are for rows."""

import mmap
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from r2p_cli.errors import InputError

_RECORD = 80  # bytes. Each header is one, and blanks fill the last
_DATA_SET = re.compile(rb"HEADER RECORD\*{7}MEMB(?:ER|V8)  HEADER RECORD")
_ROWS = re.compile(rb"HEADER RECORD\*{7}OBS(?:  |V8)   HEADER RECORD!{7}(?: *(\d+) )?")


def check_whole(path: Path, name: str, read: Callable[..., Any]) -> None:
    """That it is one data set, with all of its rows as far as the bytes can tell."""
    row_bytes = sum(read(metadataonly=True)[1].variable_storage_width.values())
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        count = len(_DATA_SET.findall(content))
        is_whole = len(content) % _RECORD == 0 and _ends_with_a_row(content, row_bytes or 1)
    if count > 1:
        raise InputError(
            f"{name} holds {count} data sets. Export the one to read to a file of its own."
        )
    if not is_whole:
        raise InputError(
            f"{name} ends before its last row does, so it is truncated. Copy or export it again."
        )


def _ends_with_a_row(content: mmap.mmap, row_bytes: int) -> bool:
    if not (header := _ROWS.search(content)):
        return False
    rows, left = divmod(len(content) - header.start() - _RECORD, row_bytes)
    stated = int(header[1] or 0)  # only version 8 counts its rows
    return rows >= stated and left < _RECORD and not content[len(content) - left :].strip(b" \0")
