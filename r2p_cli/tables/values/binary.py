"""Bytes as text. Parquet holds UUIDs as 16 bytes, and Hive may hold any string as bytes."""

import re
from collections.abc import Iterable

import polars as pl

_TAIL = "[89ab]."
# In hexadecimal: valid UTF-8 with no control character but tabs and line ends.
_READABLE = (
    rf"^(?:0[9ad]|[2-6].|7[^f]|(?:c[^01]|d.){_TAIL}|(?:e0[ab].|ed[89].|e[^0d]{_TAIL}){_TAIL}"
    rf"|(?:f0[9ab].|f[123]{_TAIL}|f48.){_TAIL}{_TAIL})*$"
)
_UUID = r"^(.{8})(.{4})(.{4})(.{4})(.{12})$"


def as_text(cells: pl.Series) -> pl.Series:
    """Text where the bytes are text, 16 other bytes as a UUID, and the rest in hexadecimal."""
    digits = cells.bin.encode("hex")
    readable = digits.str.contains(_READABLE)
    text = cells.to_frame("cells").select(pl.when(readable).then("cells")).to_series()
    spelled = digits.str.replace(_UUID, "${1}-${2}-${3}-${4}-${5}")
    return text.cast(pl.String).fill_null(spelled).alias(cells.name)


def in_hexadecimal(texts: Iterable[str]) -> list[str]:
    """All the bytes that `as_text` spells as one of these texts."""
    texts = list(texts)
    digits = (text.replace("-", "") for text in texts)
    spelled = [bytes.fromhex(each) for each in digits if re.fullmatch("(?:[0-9a-f]{2})+", each)]
    cells = pl.Series([*(text.encode() for text in texts), *spelled], dtype=pl.Binary)
    return sorted(set(cells.filter(as_text(cells).is_in(texts)).bin.encode("hex")))
