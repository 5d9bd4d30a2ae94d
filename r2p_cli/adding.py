"""Results that add up, in order, across batches, files and machines."""

from collections.abc import Iterable
from functools import reduce
from itertools import islice
from operator import add
from typing import Any, Protocol, Self, TypeVar

AT_ONCE = 8


class Adds(Protocol):
    def __add__(self, other: Self, /) -> Self: ...


T = TypeVar("T", bound=Adds)


class ByName(dict[str, T]):
    """Adds entry by entry."""

    def __add__(self, other: "ByName[T]") -> "ByName[T]":
        return ByName({name: own + other[name] for name, own in self.items()})


class Each(list[T]):
    """Adds item by item."""

    def __add__(self, other: Any) -> "Each[T]":  # type: ignore[override]
        return Each(own + its for own, its in zip(self, other, strict=True))


class FieldByField:
    """For a dataclass whose fields add. One that is None stays so."""

    def __add__(self, other: Self) -> Self:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return type(self)(*(None if own is None else own + its for own, its in pairs))


def add_up(results: Iterable[T]) -> T:
    """A few at a time first: a total that has a line for each cluster is slow to add to."""
    results = iter(results)
    subtotals = (reduce(add, islice(results, AT_ONCE - 1), first) for first in results)
    return reduce(add, subtotals)
