"""What runs on a worker. All that goes in or out is bytes, which any worker can pass on."""

import pickle
import sys
from functools import cache, reduce
from operator import add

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


def run(expected: dict[str, str], job: bytes, item: bytes) -> bytes:
    """Checked in each task, since workers may join at any time. Each gets a job of its own."""
    for name, own in environment().items():
        if own != expected.get(name):
            raise InputError(
                f"A worker has {name} {own}, and this machine has {expected.get(name)}. "
                "Install the same versions everywhere."
            )
    return cloudpickle.dumps(pickle.loads(job)(pickle.loads(item)))


def total(*results: bytes) -> bytes:
    return cloudpickle.dumps(reduce(add, map(pickle.loads, results)))
