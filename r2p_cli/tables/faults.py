"""Turn what libraries raise on a bad file into an InputError."""

from collections.abc import Iterator
from contextlib import contextmanager

import polars as pl

from r2p_cli.errors import InputError
from r2p_cli.urls import first_line

POLARS_ERRORS = (pl.exceptions.PolarsError, pl.exceptions.PanicException)


@contextmanager
def reading(name: str, *also: type[BaseException]) -> Iterator[None]:
    damage: tuple[type[BaseException], ...] = (*POLARS_ERRORS, UnicodeError, OSError, *also)
    try:
        yield
    except InputError:
        raise
    except damage as error:
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"Cannot read {name}: {error.strerror}.") from error
        raise InputError(
            f"Cannot read {name}, which may be damaged or truncated ({first_line(error)}). "
            "Export it again."
        ) from error


def changed(name: str) -> InputError:
    return InputError(f"{name} changed while it was being read. Run again on a copy.")


def quoted(value: object) -> str:
    """A cell or a name for a message: short, with control characters escaped."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")
