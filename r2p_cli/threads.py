"""One limit on the threads of every numerical library."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController


class _OneBlasThread:
    """BLAS has one limit for the whole process, so only the last thread to leave may lift it."""

    def __init__(self) -> None:
        self._lock, self._limit, self._inside = threading.Lock(), ExitStack(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._limit.enter_context(_controller().select(user_api="blas").limit(limits=1))
            self._inside += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._limit.close()


_ONE_BLAS_THREAD = _OneBlasThread()


@contextmanager
def limited(threads: int) -> Iterator[None]:
    """BLAS gets one thread: its matrices are small here, and its sums then keep their order."""
    with _ONE_BLAS_THREAD, _controller().select(user_api="openmp").limit(limits=threads):
        yield


@cache
def _controller() -> ThreadpoolController:
    # Only libraries that are already loaded can be limited.
    import scipy.linalg  # noqa: F401
    import xgboost  # noqa: F401

    return ThreadpoolController()
