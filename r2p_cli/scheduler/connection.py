"""Connect to a Dask scheduler, or start one with its workers on this machine."""

import logging
import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import dask
from dask.utils import parse_timedelta
from distributed import Client, LocalCluster

from r2p_cli.errors import InputError
from r2p_cli.options import thread_count
from r2p_cli.progress import Progress
from r2p_cli.scheduler.graph import DaskScheduler
from r2p_cli.urls import without_secrets, without_url_secrets

_ADDRESS = re.compile(r"((tcp|tls|ws|wss)://)?([\w.-]+|\[[0-9a-fA-F:.]+\]):\d{1,5}/?")
_CLOSING_SECONDS = 3
_LOGGERS = ("distributed", "tornado.application")


@contextmanager
def connected(address: str, threads: int | None, progress: Progress) -> Iterator[DaskScheduler]:
    if address != "local" and not _ADDRESS.fullmatch(address):
        raise InputError(
            f"--scheduler takes an address such as tcp://host:8786, or local, "
            f"not {without_url_secrets(address)!r}."
        )
    # Dask's own setting, so that a cluster that is slow to start can be given longer.
    patience = float(parse_timedelta(dask.config.get("distributed.comm.timeouts.connect")))
    with ExitStack() as stack:
        stack.enter_context(_without_logs())
        progress("Starting workers" if address == "local" else "Reaching the scheduler")
        target = stack.enter_context(_local(threads)) if address == "local" else address
        client = _client(target, address, patience)
        stack.callback(_close, client)
        progress("Opening the table")
        name = "The local scheduler" if address == "local" else f"The scheduler at {address}"
        yield DaskScheduler(client, name, patience, progress)


def _client(target: str | LocalCluster, address: str, patience: float) -> Client:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of versions: each task checks those that matter
            return Client(target, timeout=patience, set_as_default=False, name="r2p")
    except (OSError, TimeoutError):
        raise InputError(
            f"No Dask scheduler answered at {address} within {patience:g} seconds. "
            "Check the address, and that `dask scheduler` is running there."
        ) from None
    except Exception as error:  # TLS settings, or a version of Dask too far from this one
        reason = without_secrets(error).partition("\n")[0][:200] or type(error).__name__
        raise InputError(
            f"Cannot use the scheduler at {address} ({reason}). Check Dask's TLS settings, and "
            "that both sides have the same version of it."
        ) from None


@contextmanager
def _local(threads: int | None) -> Iterator[LocalCluster]:
    """A process for each core, with one thread each."""
    one_thread = {"distributed.nanny.pre-spawn-environ.POLARS_MAX_THREADS": 1}
    with (
        tempfile.TemporaryDirectory(prefix="r2p-", ignore_cleanup_errors=True) as folder,
        dask.config.set({"temporary-directory": folder, **one_thread}),
        LocalCluster(
            n_workers=thread_count(threads),
            threads_per_worker=1,
            host="127.0.0.1",
            # Keys made for this run alone: workers run what they are sent, by any user here.
            security=True,
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,
            silence_logs=logging.CRITICAL,
        ) as cluster,
    ):
        yield cluster


def _close(client: Client) -> None:
    with suppress(Exception):  # a scheduler that is gone must not hide the error that says so
        client.close(timeout=_CLOSING_SECONDS)


@contextmanager
def _without_logs() -> Iterator[None]:
    """Dask logs each lost connection with a traceback. The error that follows says enough."""
    with ExitStack() as stack:
        for logger in map(logging.getLogger, _LOGGERS):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL + 1)
        yield
