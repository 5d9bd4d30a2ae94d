"""Bring a text file to UTF-8 with line feeds, copying it only when it is not that already."""

import codecs
import re
import shutil
from pathlib import Path

from r2p_cli.errors import InputError, Notice
from r2p_cli.tables.faults import quoted
from r2p_cli.tables.formats.unpacking import Scratch

_BLOCK_BYTES = 2**20
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_UTF8_CHARACTER = rb"[\xc2-\xc5][\x80-\xbf]|\xe2[\x80-\xbf]{2}|\xef\xbb\xbf"


def as_utf8(
    path: Path, name: str, given: str | None, scratch: Scratch
) -> tuple[Path, list[Notice]]:
    with path.open("rb") as file:
        head = file.read(_BLOCK_BYTES)
    encoding = _marked_encoding(head) or given or _unmarked_utf16(head)
    notices = []
    if encoding is None and b"\0" in head:
        raise InputError(
            f"{name} is neither text nor a table format that r2p knows. "
            "Export it as CSV or Parquet."
        )
    if encoding is None and (block := _first_block_not_utf8(path)):
        encoding, notices = "cp1252", [_assume_western(block, name)]
    if encoding is None and b"\r" not in re.sub(rb'"[^"]*"|\r\n|\r$', b"", head[:65536]):
        return path, []
    return _recode(path, name, encoding or "utf-8", scratch), notices


def evident_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, which the bytes show beyond doubt."""
    return _marked_encoding(head) or _unmarked_utf16(head)


def _marked_encoding(head: bytes) -> str | None:
    return next((encoding for mark, encoding in _MARKS if head.startswith(mark)), None)


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[0:1000:2], head[1:1000:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * zeros.count(0) > len(zeros) and 10 * letters.count(0) < len(letters):
            return encoding
    return None


def _first_block_not_utf8(path: Path) -> bytes | None:
    with path.open("rb") as file:
        while block := file.read(_BLOCK_BYTES) + file.readline(_BLOCK_BYTES):
            if block.isascii():
                continue
            # A block that stops short of a line end may stop inside a character.
            decoder = codecs.getincrementaldecoder("utf-8")()
            try:
                decoder.decode(block)
                while decoder.getstate()[0]:
                    byte = file.read(1)
                    decoder.decode(byte, final=not byte)
            except UnicodeDecodeError:
                return block
    return None


def _assume_western(block: bytes, name: str) -> Notice:
    """Western text has accents here and there; other scripts have whole words of high bytes."""
    if re.search(_UTF8_CHARACTER, block):
        raise InputError(
            f"{name} is partly UTF-8 and partly not, so it may be damaged, truncated or joined "
            "from two files. Export it again, or give --encoding."
        )
    if re.search(rb"[\x80-\xff]{4}", block):
        raise InputError(
            f"{name} is not UTF-8. Give its code page with --encoding, such as cp1251 "
            "(Cyrillic), cp1253 (Greek), shift_jis or gbk."
        )
    word = re.search(rb"[A-Za-z]{0,20}[\x80-\xff][A-Za-z\x80-\xff]{0,20}", block)
    example = word.group().decode("cp1252", "replace") if word else ""
    return Notice(
        "encoding_guessed",
        f"{name} is not UTF-8, so it was read as Windows-1252, which gives {quoted(example)}. "
        "Give --encoding cp1252 to confirm that, or name another code page.",
    )


def _recode(path: Path, name: str, encoding: str, scratch: Scratch) -> Path:
    copy = scratch.new_path()
    try:
        with (
            path.open(encoding=encoding) as text,
            copy.open("w", encoding="utf-8", newline="\n") as recoded,
        ):
            shutil.copyfileobj(text, recoded, _BLOCK_BYTES)
    except UnicodeError as error:
        raise InputError(
            f"{name} is not valid {encoding} text, or is truncated. "
            "Give its true encoding with --encoding."
        ) from error
    return copy
