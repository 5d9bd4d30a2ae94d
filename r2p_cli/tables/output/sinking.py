"""Stream batches into one of Polars' sinks, which can append where its writers cannot."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from queue import Full, Queue

import polars as pl
from polars.io.plugins import register_io_source

_END, _FAILED = object(), object()


def sink_batches(batches: Iterable[pl.DataFrame], sink: Callable[[pl.LazyFrame], object]) -> None:
    """If `batches` fails, so does the sink: it writes no footer and completes no upload.

    The sink runs in a thread. So it overlaps with the making of the next batch, and this thread
    stays in Python, where signals are handled.
    """
    batches, waiting = iter(batches), Queue[object](1)
    waiting.put(first := next(batches))

    def source(*_: object) -> Iterator[pl.DataFrame]:
        while isinstance(batch := waiting.get(), pl.DataFrame):
            yield batch
        if batch is _FAILED:
            raise InterruptedError

    with ThreadPoolExecutor(1) as pool:
        writing = pool.submit(sink, register_io_source(source, schema=first.schema))
        del first
        try:
            for batch in batches:
                if not _offer(waiting, batch, writing):
                    break
            _offer(waiting, _END, writing)
        except BaseException:
            _offer(waiting, _FAILED, writing)
            raise
        finally:
            with suppress(Full):  # a sink that has failed may leave its source waiting
                waiting.put_nowait(_FAILED)
    writing.result()


def _offer(waiting: Queue[object], item: object, writing: Future[object]) -> bool:
    """False if the sink has stopped."""
    while not writing.done():
        with suppress(Full):
            waiting.put(item, timeout=0.1)
            return True
    return False
