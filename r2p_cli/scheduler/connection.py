"""Connect to a Dask scheduler, or start one with its workers on this machine."""

import logging
import re
import warnings
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from threading import Thread

import dask
from dask.utils import parse_timedelta
from distributed import Client, LocalCluster

from r2p_cli.errors import InputError
from r2p_cli.progress import Progress
from r2p_cli.scheduler.graph import DaskScheduler
from r2p_cli.scheduler.local import local_cluster
from r2p_cli.urls import first_line

_ADDRESS = re.compile(r"((tcp|tls|ws|wss)://)?([\w.-]+|\[[0-9a-fA-F:.]+\]):\d{1,5}/?")
_CLOSING_SECONDS = 3
_LOGGERS = ("distributed", "tornado", "asyncio")


@contextmanager
def connected(address: str, threads: int | None, progress: Progress) -> Iterator[DaskScheduler]:
    if address != "local" and not (isinstance(address, str) and _ADDRESS.fullmatch(address)):
        raise InputError(
            "--scheduler takes an address such as tcp://host:8786, with no password, or local."
        )
    # Dask's own setting, so that a cluster that is slow to start can be given longer.
    patience = float(parse_timedelta(dask.config.get("distributed.comm.timeouts.connect")))
    with ExitStack() as stack:
        stack.enter_context(_without_logs())
        progress("Starting workers" if address == "local" else "Reaching the scheduler")
        target = stack.enter_context(local_cluster(threads)) if address == "local" else address
        client = _client(target, address, patience)
        stack.callback(_close, client)
        progress("Opening the table")
        name = "The local scheduler" if address == "local" else f"The scheduler at {address}"
        yield DaskScheduler(client, name, patience, progress)


def _client(target: str | LocalCluster, address: str, patience: float) -> Client:
    found: Future[Client] = Future()

    def connect() -> None:
        try:
            found.set_result(Client(target, timeout=patience, set_as_default=False, name="r2p"))
        except Exception as error:
            found.set_exception(error)

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of versions: each task checks those that matter
            # In a thread, since Dask waits for ever on a port that is open but silent.
            Thread(target=connect, daemon=True).start()
            return found.result(patience + 1)
    except (OSError, TimeoutError):
        raise InputError(
            f"No Dask scheduler answered at {address} within {patience:g} seconds. "
            "Check that `dask scheduler` runs there, and that the port is not its dashboard's."
        ) from None
    except Exception as error:  # TLS settings, or a version of Dask too far from this one
        raise InputError(
            f"Cannot use the scheduler at {address} ({first_line(error)}). Check Dask's TLS "
            "settings, and that both sides have the same version of it."
        ) from None


def _close(client: Client) -> None:
    with suppress(Exception):  # a scheduler that is gone must not hide the error that says so
        client.close(timeout=_CLOSING_SECONDS)


@contextmanager
def _without_logs() -> Iterator[None]:
    """Dask logs each lost connection with a traceback. The error that follows says enough."""
    with ExitStack() as stack:
        names = [name for name in logging.root.manager.loggerDict if name.startswith(_LOGGERS)]
        for logger in map(logging.getLogger, names):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL + 1)
        yield
