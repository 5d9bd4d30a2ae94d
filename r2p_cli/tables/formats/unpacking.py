"""Tell a file's format from its bytes, and unpack it if it is compressed."""

import bz2
import gzip
import lzma
import re
import sys
import tempfile
import threading
import zipfile
import zlib
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

from r2p_cli.errors import InputError
from r2p_cli.tables import limits
from r2p_cli.tables.faults import reading

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_SIGNATURES = {
    "gzip": rb"\x1f\x8b",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
    "bzip2": rb"BZh[1-9]1AY&SY",
    "xz": rb"\xfd7zXZ\x00",
    "zip": rb"PK\x03\x04",
    "parquet": rb"PAR1[\x00-\x08\x0b\x0c\x0e-\x1f]|PAR1$",
    "arrow": rb"ARROW1\x00",
    "arrow_stream": rb"\xff\xff\xff\xff",
    "excel": rb"\xd0\xcf\x11\xe0",
    "stata": rb"<stata_dta>|[\x69-\x73][\x01\x02]\x01",
    "spss": rb"\$FL[23]",
    "sas": rb"\x00{12}\xc2\xea\x81\x60",
    "sas_transport": rb"HEADER RECORD\*{7}LIB",
}
_OPENERS: dict[str, Any] = {
    "gzip": gzip.open,
    "zstd": zstd.open,
    "bzip2": bz2.open,
    "xz": lzma.open,
}
_WORKBOOK_MEMBERS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zstd.ZstdError, zipfile.BadZipFile, RuntimeError)


class Scratch:
    """A private temporary folder, made at first need and removed by `cleanup`."""

    def __init__(self, cleanup: ExitStack) -> None:
        self._cleanup = cleanup
        self._folder: Path | None = None
        self._count = 0
        self._lock = threading.Lock()  # objects are downloaded several at a time

    @property
    def is_used(self) -> bool:
        return self._folder is not None

    def new_path(self) -> Path:
        with self._lock:
            if self._folder is None:
                folder = tempfile.TemporaryDirectory(prefix="r2p-", ignore_cleanup_errors=True)
                self._folder = Path(self._cleanup.enter_context(folder))
            self._count += 1
            return self._folder / str(self._count)

    def save(self, stream: IO[bytes], name: str, most: float = float("inf")) -> Path:
        path = self.new_path()
        with ExitStack() as on_failure, path.open("wb", buffering=0) as file:
            on_failure.callback(path.unlink)  # another attempt may need its room
            while block := stream.read(2**20):
                _check_size(file.tell() + len(block), most, name)
                _write_all(file, block, name)
            on_failure.pop_all()
        return path


def unpack(path: Path, name: str, scratch: Scratch) -> tuple[Path, str]:
    """An uncompressed file and its format, which is "text" if no signature matches."""
    most = limits.most_unpacked(path.stat().st_size)
    with reading(name, ValueError, *_DAMAGE):
        for _ in range(3):
            found = format_of(path)
            if found in _OPENERS:
                with _OPENERS[found](path, "rb") as stream:
                    path = scratch.save(stream, name, most)
            elif found == "zip":
                with zipfile.ZipFile(path) as archive:
                    _check_size(sum(each.file_size for each in archive.infolist()), most, name)
                    if _WORKBOOK_MEMBERS.intersection(archive.namelist()):
                        return path, "excel"
                    with archive.open(_only_member(archive, name)) as stream:
                        path = scratch.save(stream, name, most)
            else:
                return path, found
    raise InputError(f"{name} is compressed three times or more. Unpack it first.")


def format_of(path: Path) -> str:
    with path.open("rb") as file:
        head = file.read(64)
    return next((found for found, start in _SIGNATURES.items() if re.match(start, head)), "text")


def _only_member(archive: zipfile.ZipFile, name: str) -> str:
    members = [each for each in archive.namelist() if not re.search(r"/$|^__MACOSX/", each)]
    if len(members) != 1:
        raise InputError(f"{name} holds {len(members)} files. Unpack it and give the one to read.")
    return members[0]


def _check_size(size: int, most: float, name: str) -> None:
    if size > most:
        raise InputError(
            f"{name} unpacks to more than {most:,.0f} bytes, the limit for a file of its size. "
            "If that is expected, unpack it first."
        )


def _write_all(file: IO[bytes], block: bytes, name: str) -> None:
    try:
        while block:
            block = block[file.write(block) :]
    except OSError as error:
        raise InputError(
            f"Cannot keep a temporary copy of {name}: {error.strerror}. "
            "Set TMPDIR to a folder with more room."
        ) from error
