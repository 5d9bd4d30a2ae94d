"""Keep records of arrays on disk between passes, in a scratch file that has no name.

No one else can open such a file, and the system frees it however the process ends.
"""

import io
import mmap
import pickle
import tempfile
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, Generic, TypeVar

import numpy as np

from r2p_cli.adding import T, add_up
from r2p_cli.errors import InputError
from r2p_cli.parallel import in_order

R = TypeVar("R")
ALIGNMENT = 64  # bytes: a cache line


class Shelf(Generic[R]):
    def __init__(self, shared: Sequence[object] = ()) -> None:
        """The records may refer to the `shared` objects, which stay in memory."""
        self._shared, self._size = list(shared), 0
        self._places: list[list[tuple[int, int]]] = []  # of each record's pickle and its arrays
        with _explained():
            self._file = tempfile.TemporaryFile(prefix="r2p-")  # noqa: SIM115
        self.close = weakref.finalize(self, _close, self._file)

    def put(self, record: R) -> None:
        arrays: list[pickle.PickleBuffer] = []
        _Pickler(text := io.BytesIO(), arrays.append, self._shared).dump(record)
        self._write([text.getbuffer(), *(each.raw() for each in arrays)])

    def map_reduce(self, work: Callable[[R], T], threads: int = 1) -> T:
        return add_up(in_order(lambda at: work(self._read(at)), range(len(self._places)), threads))

    def _write(self, parts: Sequence[Any]) -> None:
        places, step = [], mmap.ALLOCATIONGRANULARITY
        with _explained():
            for part in parts:
                self._size += self._file.write(bytes(-self._size % step))
                places.append((self._size, len(part)))
                self._size, step = self._size + self._file.write(part), ALIGNMENT
            self._file.flush()
        self._places.append(places)

    def _parts(self, at: int) -> list[memoryview]:
        """Mapped, so that a pass reads only the arrays that it uses, and holds none afterwards."""
        places = self._places[at]
        first, end = places[0][0], sum(places[-1])
        mapped = mmap.mmap(self._file.fileno(), end - first, access=mmap.ACCESS_READ, offset=first)
        return [memoryview(mapped)[start - first :][:size] for start, size in places]

    def _read(self, at: int) -> R:
        text, *arrays = self._parts(at)
        return _Unpickler(io.BytesIO(text), arrays, self._shared).load()

    # Dask moves a shelf to another worker by pickling it, and avoids that if it knows the size.
    def __getstate__(self) -> tuple[list[object], list[list[bytes]]]:
        return self._shared, [list(map(bytes, self._parts(at))) for at in range(len(self._places))]

    def __setstate__(self, state: tuple[list[object], list[list[bytes]]]) -> None:
        Shelf.__init__(self, state[0])
        for parts in state[1]:
            self._write(parts)

    def __sizeof__(self) -> int:
        return self._size


def _close(file: Any) -> None:
    with suppress(OSError):  # on a full disk it would try once more to write
        file.close()


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot keep the rows' scores in {tempfile.tempdir or 'a temporary folder'}: "
            f"{error.strerror or error}. The search needs about 50 bytes a row there, and one more "
            "for each covariate. Free some space, or set TMPDIR to a folder that has it."
        ) from error


class _Pickler(pickle.Pickler):
    def __init__(self, file: io.BytesIO, on_array: Any, shared: list[object]) -> None:
        super().__init__(file, 5, buffer_callback=on_array)
        self._numbers = {id(each): at for at, each in enumerate(shared)}

    def persistent_id(self, obj: object) -> int | None:
        return self._numbers.get(id(obj))

    def reducer_override(self, obj: object) -> Any:
        if isinstance(obj, np.ndarray) and obj.size and not any(obj.strides):  # one value, repeated
            return np.broadcast_to, (obj.flat[0], obj.shape)
        return NotImplemented


class _Unpickler(pickle.Unpickler):
    def __init__(self, file: io.BytesIO, arrays: list[memoryview], shared: list[object]) -> None:
        super().__init__(file, buffers=arrays)
        self._shared = shared

    def persistent_load(self, number: int) -> object:
        return self._shared[number]
