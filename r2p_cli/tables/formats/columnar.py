"""Parquet and Arrow files, on a disk or in a store. Any run of their rows can be read alone."""

import copy
from collections.abc import Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import polars as pl

from r2p_cli.tables.faults import changed, reading
from r2p_cli.tables.locate import s3
from r2p_cli.tables.locate.addresses import Url, reaching
from r2p_cli.tables.source import FrameSource, chunk_rows, selected

_OVERFLOWED = {"ns": 2**63 - 1, "us": (2**63 - 1) // 1000}  # in 2262
_CHUNKS_PER_REQUEST = 8


class ColumnarSource(FrameSource):
    """It is sent to a worker without its scan, which would carry this process's credentials."""

    may_change = True

    def __init__(self, location: Path | Url, name: str, is_parquet: bool) -> None:
        self._location, self._name, self._is_parquet = location, name, is_parquet
        self._overflowed: dict[str, pl.DataType] = {}
        with self._faults():
            frame = self._scan()
            self._overflowed = _wider_timestamps(frame, self._suspect_unit)
            super().__init__(self._scan() if self._overflowed else frame, name)
        self._rows, self._rows_in_file = range(self.estimated_rows), self.estimated_rows

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_frame"}

    def split(self, most_rows: int) -> list["ColumnarSource"]:
        """Runs of about equal length."""
        count, runs = -(-len(self._rows) // most_rows) or 1, []
        for number in range(count):
            run = copy.copy(self)
            first, last = (len(self._rows) * each // count for each in (number, number + 1))
            run._rows, run.estimated_rows = self._rows[first:last], last - first
            runs.append(run)
        return runs

    def chunks(self, columns: Sequence[str], verbatim: Collection[str]) -> Iterator[pl.DataFrame]:
        step, is_remote = chunk_rows(len(columns)), isinstance(self._location, Url)
        with self._faults():
            is_new = (is_remote and self.may_change) or not hasattr(self, "_frame")
            frame = selected(self._scan_again() if is_new else self._frame, self.schema, columns)
            # Each query fetches whole row groups, so a store gets fewer and longer ones.
            stride = step * _CHUNKS_PER_REQUEST if is_remote else step
            runs = [
                frame.slice(at, min(stride, self._rows.stop - at)) for at in self._rows[::stride]
            ]
            if is_remote:
                yield from chain.from_iterable(run.collect_batches(chunk_size=step) for run in runs)
            else:
                yield from _one_ahead(runs)

    @property
    def _suspect_unit(self) -> str | None:
        """That in which the scan gives a column of INT96."""
        return "ns" if self._is_parquet else None

    def _scan(self) -> pl.LazyFrame:
        place, store = str(self._location), s3.for_polars(self._location)
        if self._is_parquet:
            scan = partial(pl.scan_parquet, place, glob=False, hive_partitioning=False, **store)
            wider = self._overflowed and {**scan().collect_schema(), **self._overflowed}
            return scan(schema=wider or None)
        return pl.scan_ipc(place, glob=False, hive_partitioning=False, **store)

    def _scan_again(self) -> pl.LazyFrame:
        frame = self._scan()
        now = frame.select(pl.len()).collect().item(), frame.collect_schema().dtypes()
        if now != (self._rows_in_file, self.schema.dtypes()):
            raise changed(self._name)
        return frame

    def _faults(self) -> AbstractContextManager[None]:
        return reaching(self._location) if isinstance(self._location, Url) else reading(self._name)


def _one_ahead(queries: Sequence[pl.LazyFrame]) -> Iterator[pl.DataFrame]:
    """The next chunk is decoded while this one is worked on."""
    with ThreadPoolExecutor(1) as pool:
        coming = [pool.submit(query.collect) for query in queries[:1]]
        for at in range(len(queries)):
            coming += [pool.submit(query.collect) for query in queries[at + 1 : at + 2]]
            yield coming.pop(0).result()


def _wider_timestamps(frame: pl.LazyFrame, unit: str | None) -> dict[str, pl.DataType]:
    """Polars reads the INT96 of Spark and Hive in nanoseconds, and a year beyond them as 2262."""
    return {
        name: pl.Datetime("us", dtype.time_zone)
        for place, (name, dtype) in enumerate(frame.collect_schema().items())
        if isinstance(dtype, pl.Datetime)
        and dtype.time_unit == unit
        and _holds(frame, place, _OVERFLOWED[dtype.time_unit])
    }


def _holds(frame: pl.LazyFrame, place: int, value: int) -> bool:
    """From the rows: the statistics of a file or a log tell what was written, not what is read."""
    found = frame.select((pl.nth(place).to_physical() == value).any())
    return bool(found.collect(engine="streaming").item())
