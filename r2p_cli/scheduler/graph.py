"""Hand Dask the tasks of one pass, and watch them. Placing and repeating them is Dask's work."""

import pickle
import time
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from importlib import import_module
from typing import Any
from uuid import uuid4

import cloudpickle
from distributed import Client, Future, KilledWorker

from r2p_cli.adding import AT_ONCE, T
from r2p_cli.errors import InputError
from r2p_cli.progress import Progress
from r2p_cli.scheduler import Kept, tasks

LOOK_SECONDS, ASK_SECONDS = 0.02, 2.0


class DaskScheduler:
    def __init__(self, client: Client, name: str, patience: float, progress: Progress) -> None:
        """`patience` is the seconds to wait for an answer, or for a worker."""
        self._client, self._name, self._patience, self._progress = client, name, patience, progress

    def map_reduce(self, job: Callable[[Any], T], items: Sequence[Any]) -> T:
        return self._sum(lambda: self._submit("run", job, list(map(cloudpickle.dumps, items))))

    def keep(self, job: Callable[[Any], tuple[T, Any]], items: Sequence[Any]) -> tuple[T, Kept]:
        held: list[Future] = []  # for as long as these live, Dask keeps their results

        def results() -> list[Future]:
            held.extend(self._submit("keep", job, list(map(cloudpickle.dumps, items))))
            return self._client.map(_by_name("result_of"), held, pure=False)

        return self._sum(results), lambda work: self._sum(
            lambda: self._submit("on_kept", work, held)
        )

    def _sum(self, submit: Callable[[], list[Future]]) -> Any:
        total = None
        try:
            total = self._added(pending := submit())
            return pickle.loads(self._result(total, pending))
        except InputError:
            raise
        except Exception as error:
            if message := self._explained(error, total is not None and total.status == "error"):
                raise InputError(message) from None
            raise

    def _explained(self, error: Exception, in_a_task: bool) -> str | None:
        is_lost = isinstance(error, CancelledError | OSError) or self._client.status != "running"
        if is_lost and not in_a_task:
            return (
                f"{self._name} is gone or does not answer, so the work was dropped. "
                "Check that it is running, and run again."
            )
        if isinstance(error, KilledWorker):
            return (
                "Several workers died on the same task, as they do when memory runs out. Give "
                "each of their threads 1 GiB or more, and see their logs."
            )
        if isinstance(error, ImportError):
            return f"A worker lacks {error.name}. Install r2p, with its dask extra, on every one."
        if isinstance(error, RuntimeError) and "deserialization" in str(error):
            return f"{self._name} cannot load the tasks. Give it this machine's Python and Dask."
        return None

    def _submit(self, task: str, job: Callable[[Any], Any], items: Sequence[Any]) -> list[Future]:
        client, run = self._client, uuid4().hex
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # that a large estimator makes a large graph
            # A task, since scattered data would be lost with the worker that held it.
            shared = client.submit(bytes, cloudpickle.dumps(job), key=f"r2p-job-{run}")
            return client.map(
                _by_name(task),
                [tasks.environment()] * len(items),
                [shared] * len(items),
                items,
                key=[f"r2p-piece-{run}-{number}" for number in range(len(items))],
            )

    def _added(self, level: list[Future]) -> Future:
        while len(level) > 1:
            groups = [level[at : at + AT_ONCE] for at in range(0, len(level), AT_ONCE)]
            # Adding comes first, since it frees the workers' memory.
            level = [
                self._client.submit(_by_name("total"), *each, priority=1, pure=False)
                for each in groups
            ]
        return level[0]

    def _result(self, total: Future, pending: list[Future]) -> bytes:
        count, asked, staffed = len(pending), time.monotonic(), time.monotonic()
        # Fetched in a thread, since Dask would wait for ever on a cluster with no workers left.
        fetcher = ThreadPoolExecutor(1)
        fetched = fetcher.submit(total.result)
        try:
            while True:
                try:
                    fetched.exception(LOOK_SECONDS)
                    return fetched.result()
                except TimeoutError:
                    if fetched.done():
                        raise
                # In place: a finished task's result is freed only once nothing refers to it.
                pending[:] = [task for task in pending if task.status != "finished"]
                self._progress.advance(1 - len(pending) / count)
                if time.monotonic() > asked + ASK_SECONDS:
                    asked, staffed = time.monotonic(), self._last_staffed(staffed)
        finally:
            fetcher.shutdown(wait=False)

    def _last_staffed(self, before: float) -> float:
        """When the scheduler last had a worker."""
        if self._client.status != "running":
            raise CancelledError
        if self._client.nthreads(callback_timeout=self._patience):
            return time.monotonic()
        if time.monotonic() > before + self._patience:
            raise InputError(
                f"{self._name} has had no workers for {self._patience:g} seconds. "
                "Start some with `dask worker`, and run again."
            )
        return before


def _by_name(name: str) -> Callable[..., Any]:
    """A task that imports r2p once it runs. A worker dies of one that it cannot even unpack."""
    module = tasks.__name__

    def r2p_task(*arguments: object) -> Any:
        return getattr(import_module(module), name)(*arguments)

    return r2p_task
