"""What runs on a worker. Jobs and results are bytes, which any worker can pass on."""

import pickle
import sys
from functools import cache, reduce
from operator import add
from typing import Any

import cloudpickle
import polars as pl

from r2p_cli.errors import InputError
from r2p_cli.version import versions


@cache
def environment() -> dict[str, str]:
    """All that must be alike on every machine for their sums to add up."""
    return {
        "Python": "{}.{}".format(*sys.version_info),
        **versions(),
        # Clusters go by their hashes. With two hash functions, one cluster would count as two.
        "the hash function": str(pl.Series(["r2p"]).hash()[0] ^ pl.Series([1]).hash()[0]),
    }


class Held:
    """A task's result, and what it keeps."""

    def __init__(self, result: object, kept: object) -> None:
        self.result, self.kept = cloudpickle.dumps(result), kept

    def __sizeof__(self) -> int:
        return sys.getsizeof(self.kept)  # by which Dask sends the tasks to it, not it to them

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (cloudpickle.dumps((pickle.loads(self.result), self.kept)),)


def _restored(both: bytes) -> Held:
    return Held(*pickle.loads(both))


def run(expected: dict[str, str], job: bytes, item: bytes) -> bytes:
    return cloudpickle.dumps(_loaded(expected, job)(pickle.loads(item)))


def keep(expected: dict[str, str], job: bytes, item: bytes) -> Held:
    return Held(*_loaded(expected, job)(pickle.loads(item)))


def result_of(held: Held) -> bytes:
    return held.result


def on_kept(expected: dict[str, str], job: bytes, held: Held) -> bytes:
    return cloudpickle.dumps(_loaded(expected, job)(held.kept))


def _loaded(expected: dict[str, str], job: bytes) -> Any:
    """Checked in each task, since workers may join at any time. Each gets a job of its own."""
    for name, own in environment().items():
        if own != expected.get(name):
            raise InputError(
                f"A worker has {name} {own}, and this machine has {expected.get(name)}. "
                "Install the same versions everywhere."
            )
    return pickle.loads(job)


def total(*results: bytes) -> bytes:
    return cloudpickle.dumps(reduce(add, map(pickle.loads, results)))
