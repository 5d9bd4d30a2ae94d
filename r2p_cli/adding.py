"""Results that add up, in order, across batches, files and machines."""

from collections.abc import Iterable
from functools import reduce
from itertools import islice
from operator import add
from typing import Protocol, Self, TypeVar

AT_ONCE = 8


class Adds(Protocol):
    def __add__(self, other: Self, /) -> Self: ...


T = TypeVar("T", bound=Adds)


class ByName(dict[str, T]):
    """Adds entry by entry."""

    def __add__(self, other: "ByName[T]") -> "ByName[T]":
        return ByName({name: own + other[name] for name, own in self.items()})


def add_up(results: Iterable[T]) -> T:
    """A few at a time first: a total that has a line for each cluster is slow to add to."""
    results = iter(results)
    subtotals = (reduce(add, islice(results, AT_ONCE - 1), first) for first in results)
    return reduce(add, subtotals)
