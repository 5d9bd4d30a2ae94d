"""Write files so that a kill, a full disk or a second run leaves a whole one, old or new."""

import os
import stat
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import reduce
from operator import or_
from pathlib import Path
from typing import BinaryIO

from r2p_cli.errors import InputError

_STANDARD_STREAMS = {"/dev/stdout": 1, "/dev/fd/1": 1, "/dev/stderr": 2, "/dev/fd/2": 2}


@contextmanager
def atomic_write(path: str | Path, like: Sequence[Path] = ()) -> Iterator[BinaryIO]:
    """Yield a binary file that replaces `path` only if the block ends without an error.

    It is open to whoever may use one of the files in `like`, or else the file that it replaces.
    """
    try:
        with _open_stream(path) if is_stream(path) else _replacing(_target(path), like) as file:
            yield file
    except BrokenPipeError:
        raise
    except OSError as error:
        raise cannot_write(path, error) from error


def check_writable(path: str | Path) -> None:
    """Refuse, before any work is done, a path that `atomic_write` could not write."""
    try:
        if is_stream(path):
            # Opening a FIFO would block, and closing it would end its reader.
            if not os.access(path, os.W_OK):
                raise PermissionError("permission denied")
            return
        probe = temporary_beside(_target(path))
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        raise cannot_write(path, error) from error


def refuse_overwriting(path: str | Path, inputs: Iterable[Path]) -> None:
    """Refuse an output that is one of the inputs, under any name or link."""
    for source in inputs:
        with suppress(OSError):
            if os.path.isfile(path) and os.path.samefile(path, source):
                raise InputError(
                    f"The output {path} is the input {source}, which would be lost. "
                    "Choose another name with -o."
                )


def is_stream(path: str | Path) -> bool:
    """Whether `path` is a device or a pipe, which must be written through, not replaced."""
    if str(path) in _STANDARD_STREAMS:
        return True
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


def _open_stream(path: str | Path) -> BinaryIO:
    # Reopening /dev/stdout would empty a log file that the shell opened with `>>`.
    descriptor = _STANDARD_STREAMS.get(str(path))
    return open(path if descriptor is None else os.dup(descriptor), "wb")


def _target(path: str | Path) -> Path:
    target = Path(os.path.realpath(path))
    if target.is_dir() or str(path).endswith(("/", os.sep)):
        raise InputError(f"Cannot write {path}: it is a folder. Give a file name.")
    if not target.parent.is_dir():
        raise InputError(
            f"Cannot write {path}: the folder {target.parent} does not exist. Create it first."
        )
    # A rename ignores the old file's permissions, but its owner meant them.
    if target.exists() and not os.access(target, os.W_OK):
        raise InputError(f"Cannot write {path}: it is read-only. Choose another name.")
    return target


@contextmanager
def _replacing(target: Path, like: Sequence[Path]) -> Iterator[BinaryIO]:
    temporary = temporary_beside(target)
    try:
        with open(temporary, "xb") as file:
            with suppress(FileNotFoundError):
                _copy_access([each.stat() for each in like or [target]], temporary)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    finally:
        with suppress(OSError):
            temporary.unlink()
    _sync_folder(target.parent)


def _copy_access(originals: Sequence[os.stat_result], path: Path) -> None:
    if sys.platform != "win32":
        with suppress(OSError):  # Only a member of a group may give it a file.
            os.chown(path, -1, originals[0].st_gid)
        with suppress(OSError):  # Only root may give a file away, as after a refit with sudo.
            os.chown(path, originals[0].st_uid, -1)
    path.chmod(reduce(or_, (stat.S_IMODE(each.st_mode) for each in originals)))


def temporary_beside(target: Path) -> Path:
    # The name is cut so that the longest legal target still leaves room for the suffix.
    return target.with_name(f".{target.name[:50]}.{os.urandom(6).hex()}.tmp")


def _sync_folder(folder: Path) -> None:
    """Make the rename survive a power cut, on the systems that allow it."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def cannot_write(path: str | Path, error: OSError) -> InputError:
    return InputError(
        f"Cannot write {path}: {error.strerror or error}. "
        "Check the free space and permissions there, or choose another place."
    )
