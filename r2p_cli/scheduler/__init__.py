"""Map and reduce on Dask. It is an optional extra, so only `connect` imports it."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from importlib.util import find_spec
from typing import Any, Protocol

from r2p_cli.adding import T
from r2p_cli.errors import InputError
from r2p_cli.progress import Progress


class Kept(Protocol):
    def __call__(self, work: Callable[[Any], T], /) -> T:
        """The sum of `work` on each thing that was kept, where it lies."""


class Scheduler(Protocol):
    def map_reduce(self, job: Callable[[Any], T], items: Sequence[Any]) -> T:
        """One task for each item. Their results are added in the items' order."""

    def keep(self, job: Callable[[Any], tuple[T, Any]], items: Sequence[Any]) -> tuple[T, Kept]:
        """Likewise, but the second of each task's results stays on its worker.

        It is made again if that worker is lost.
        """


def connect(
    address: str, threads: int | None, progress: Progress
) -> AbstractContextManager[Scheduler]:
    """`address` is that of a Dask scheduler, or "local" to start workers on this machine."""
    if find_spec("distributed") is None:
        raise InputError("--scheduler needs Dask. In r2p's folder, run: pip install '.[dask]'")
    from r2p_cli.scheduler.connection import connected

    return connected(address, threads, progress)
