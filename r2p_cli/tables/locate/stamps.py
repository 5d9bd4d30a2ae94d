"""Rows are matched by position across readings, so the files must stay as they are."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from r2p_cli.errors import InputError
from r2p_cli.tables.faults import changed


class Stamp(NamedTuple):
    path: Path
    size: int
    modified: int

    @classmethod
    def of(cls, path: Path) -> "Stamp":
        status = os.stat(path)
        return cls(path.absolute(), status.st_size, status.st_mtime_ns)


def check_unchanged(stamps: Iterable[Stamp]) -> None:
    for stamp in stamps:
        if Stamp.of(stamp.path) != stamp:
            raise changed(str(stamp.path))


def check_shared(stamps: Iterable[Stamp]) -> None:
    """On a worker, which may be another machine with other files."""
    for stamp in stamps:
        if not stamp.path.exists():
            raise InputError(
                f"A worker finds no file {stamp.path}. Unless it was just removed, put the table "
                "in an object store, or in a folder that every worker has under that path."
            )
