"""Share work among threads, where there is enough of it."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

THREADS_PAY_FROM = 40_000  # numbers an item; with fewer, handing it out takes as long as doing it

T = TypeVar("T")


def in_threads(work: Callable[..., T], *items: Iterable[Any], threads: int, size: int) -> list[T]:
    if threads == 1 or size < THREADS_PAY_FROM:
        return list(map(work, *items))
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, *items))


def meanwhile(aside: Callable[[], T], here: Callable[[], T], threads: int) -> tuple[T, T]:
    """Both results. `here` stays in this thread, which is the one that Ctrl-C reaches."""
    if threads == 1:
        return aside(), here()
    with ThreadPoolExecutor(1) as pool:
        future, own = pool.submit(aside), here()
        return future.result(), own


def in_order(work: Callable[[Any], T], items: Iterable[Any], threads: int) -> Iterator[T]:
    """Like `map`, with only so many items under way, which bounds the memory."""
    if threads == 1:
        yield from map(work, items)
        return
    with ThreadPoolExecutor(threads) as pool:
        waiting: deque[Future[T]] = deque()
        for item in items:
            waiting.append(pool.submit(work, item))
            if len(waiting) > threads:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
