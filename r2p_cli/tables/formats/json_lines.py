"""JSON Lines, in blocks, and a JSON array of objects."""

import io
import json
import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

import numpy as np
import polars as pl

from r2p_cli.errors import InputError, Notice
from r2p_cli.tables import limits
from r2p_cli.tables.formats.codebook import Codebook
from r2p_cli.tables.formats.delimited_rows import read_line
from r2p_cli.tables.names import clean_names
from r2p_cli.tables.source import FrameSource, Source

BLOCK_BYTES = 8 * 2**20
_LONG_VALUE = r":\s*-?[0-9]{16,}\s*[,}]"
_MARK = b"\xef\xbb\xbf"


def open_json(path: Path, name: str) -> Source | None:
    """A source if the UTF-8 file holds JSON, and otherwise None."""
    with path.open("rb") as file:
        head = file.read(4096).removeprefix(_MARK)
    if re.match(rb'\s*\{\s*["}]', head):
        return JsonLinesSource(path, name)
    if re.match(rb'\s*\[\s*\{\s*"', head):
        text = _checked(path.read_bytes().removeprefix(_MARK), name)
        frame = pl.read_json(io.BytesIO(text), infer_schema_length=None)
        if (schema := _exact_schema(frame.schema, _keys_of_long_integers(text))) != frame.schema:
            frame = pl.read_json(io.BytesIO(text), schema=schema)
        return FrameSource(frame.lazy(), name)
    return None


class JsonLinesSource:
    untyped = serial_dates = False
    decimal: str | None = None

    def __init__(self, path: Path, name: str) -> None:
        self._path, self._name = path, name
        self.notices: list[Notice] = []
        self.codebooks: dict[str, Codebook] = {}
        self.variable_labels: dict[str, str] = {}
        self.estimated_rows = 0
        # A key or a type may first show on the last line.
        empty, long = pl.DataFrame(), set()
        for block in self._blocks():
            lines = pl.scan_ndjson(_checked(block, name), infer_schema_length=None)
            seen = pl.DataFrame(schema=lines.collect_schema())
            empty = pl.concat([empty, seen], how="diagonal_relaxed")
            self.estimated_rows += block.count(b"\n")
            long |= _keys_of_long_integers(block)
        self._stored = _exact_schema(empty.schema, long)
        names = clean_names(empty.columns, name)
        self.schema = pl.Schema(zip(names, self._stored.values(), strict=True))

    def chunks(self, columns: Sequence[str], verbatim: Collection[str]) -> Iterator[pl.DataFrame]:
        for block in self._blocks():
            chunk = pl.read_ndjson(block, schema=self._stored)
            chunk.columns = self.schema.names()
            yield chunk

    def _blocks(self) -> Iterator[bytes]:
        with self._path.open("rb") as file:
            while block := file.read(BLOCK_BYTES) + read_line(file, self._name):
                if not block.isspace():
                    yield block.removeprefix(_MARK)


def _keys_of_long_integers(text: bytes) -> set[str]:
    # The slow search for keys is kept for the few files that need it.
    if not pl.Series([text.decode(errors="replace")]).str.contains(_LONG_VALUE).item():
        return set()
    keys = set(re.findall(rb'(?<=[{,])\s*("(?:[^"\\]|\\.)*+")\s*' + _LONG_VALUE.encode(), text))
    return {json.loads(key) for key in keys}


def _exact_schema(schema: pl.Schema, long: set[str]) -> pl.Schema:
    """One 1.0 among long integers would make floats of them all, so they are read as text."""
    as_text = {key: pl.String() for key in long if schema.get(key) == pl.Float64}
    return pl.Schema({**schema, **as_text})


def _checked(text: bytes, name: str) -> bytes:
    """Refuse nesting deep enough to overflow the parser's stack."""
    if b"[" not in text and text.count(b"{") - text.count(b"\n{") < limits.MAX_JSON_DEPTH:
        return text
    bare = re.sub(rb'"(?:[^"\\]++|\\.)*+"', b"", text)
    codes = np.frombuffer(re.sub(rb"[^][{}]+", b"", bare), np.uint8)
    depth = np.cumsum(np.where(np.isin(codes, list(b"[{")), 1, -1))
    if depth.max(initial=0) > limits.MAX_JSON_DEPTH:
        raise InputError(
            f"{name} is nested more than {limits.MAX_JSON_DEPTH} deep. "
            "Export one flat object on each line."
        )
    return text
