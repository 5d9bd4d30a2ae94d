"""Share work among threads, where there is enough of it."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

THREADS_PAY_FROM = 40_000  # numbers an item; with fewer, handing it out takes as long as doing it

T = TypeVar("T")


def in_threads(work: Callable[..., T], *items: Iterable[Any], threads: int, size: int) -> list[T]:
    if threads == 1 or size < THREADS_PAY_FROM:
        return list(map(work, *items))
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, *items))
