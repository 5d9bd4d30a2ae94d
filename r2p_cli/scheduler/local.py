"""A Dask cluster on this machine, for the length of one command."""

import logging
import os
import signal
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker

import dask
from distributed import LocalCluster

from r2p_cli.errors import InputError
from r2p_cli.options import thread_count


@contextmanager
def local_cluster(threads: int | None) -> Iterator[LocalCluster]:
    """A process for each core, with one thread each."""
    with ExitStack() as stack:
        scratch = tempfile.TemporaryDirectory(prefix="r2p-", ignore_cleanup_errors=True)
        folder = stack.enter_context(scratch)
        stack.enter_context(dask.config.set({"temporary-directory": folder}))
        with _own_environment(), _workers_deaf_to_ctrl_c():
            cluster = stack.enter_context(_start(thread_count(threads), folder))
        yield cluster


def _start(workers: int, folder: str) -> LocalCluster:
    try:
        return LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            # Keys made for this run alone: workers run what they are sent, by any user here.
            security=True,
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,
            silence_logs=logging.CRITICAL,
            env={"POLARS_MAX_THREADS": "1", "TMPDIR": folder},
        )
    except ImportError as error:
        raise InputError(
            "--scheduler local needs cryptography. In r2p's folder, run: pip install '.[dask]'"
        ) from error
    except RuntimeError as error:
        raise InputError(
            "The local workers did not start. In a Python script, call r2p under "
            '`if __name__ == "__main__":`.'
        ) from error


@contextmanager
def _own_environment() -> Iterator[None]:
    """Dask gives workers one thread each by setting variables in this process."""
    before = dict(os.environ)
    try:
        yield
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before)


@contextmanager
def _workers_deaf_to_ctrl_c() -> Iterator[None]:
    """A terminal sends it to them too, and each would print a traceback. They inherit this mask."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # its start would lift the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
