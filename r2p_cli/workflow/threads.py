"""One limit on the threads of every numerical library."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController


@contextmanager
def limited(threads: int) -> Iterator[None]:
    """BLAS gets one thread: its matrices are small here, and its sums then keep their order."""
    with _controller().limit(limits={"blas": 1, "openmp": threads}):
        yield


@cache
def _controller() -> ThreadpoolController:
    # Only libraries that are already loaded can be limited.
    import scipy.linalg  # noqa: F401
    import xgboost  # noqa: F401

    return ThreadpoolController()
