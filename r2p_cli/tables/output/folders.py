"""A folder with a part from each task, which no reader takes for whole before it is."""

import os
import re
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from uuid import uuid4

import polars as pl

from r2p_cli.adding import T
from r2p_cli.errors import InputError
from r2p_cli.files import cannot_write, is_stream, temporary_beside
from r2p_cli.tables.locate import listing, s3
from r2p_cli.tables.locate.addresses import Url, reaching
from r2p_cli.tables.output.writing import extension_of
from r2p_cli.tables.table import Table
from r2p_cli.urls import is_url

MARKER = "_SUCCESS"  # as Spark writes it, and as schedulers of jobs wait for it
UNFINISHED = '"r2p predict has not finished this folder'  # the open quote stops CSV readers too
_FIRST_PART = re.compile(r"part-00001-of-(\d{5,6})(\.[a-z]+(?:\.gz)?)")

Job = Callable[[Table, str], T]  # writes a piece of the table to that place


def part_extension(folder: str) -> str:
    """That of the folder's name, and else Parquet."""
    name = folder.rstrip("/" + os.sep)
    has_one = Path(Url.parse(name).key if is_url(folder) else name).suffix
    return extension_of(name) if has_one and not folder.endswith(("/", os.sep)) else ".parquet"


def check_folder(folder: str) -> None:
    """Refuse, before any work is done, a place where parts cannot or must not go."""
    if folder == "-" or is_stream(folder):
        raise InputError(
            "With --scheduler, each task writes a file of its own. Name a folder for them, "
            "such as -o effects.parquet."
        )
    url = Url.parse(folder) if is_url(folder) else None
    part_extension(folder)
    if url is None:
        _check_local(Path(folder))
    elif listing.exists(url / MARKER) or (url.path.suffix and listing.exists(url)):
        raise InputError(
            f"{url} holds a finished result, and a store cannot replace it in one step. "
            "Remove it, or choose another name."
        )


def write_parts(table: Table, job: Job[T], folder: str) -> T:
    assert table.tasks
    names = _part_names(len(table.tasks.pieces), part_extension(folder))
    if is_url(folder):
        return _write_objects(table, job, Url.parse(folder), names)
    with _replacing(Path(folder), names) as staged:
        return table.map_reduce(partial(_write_file, job, [staged / name for name in names]))


def _write_file(job: Job[T], places: Sequence[Path], piece: Table) -> T:
    if not (place := places[piece.piece.number]).parent.is_dir():
        raise InputError(
            f"A worker does not share the folder {place.parents[1]} with this machine. "
            "Write to an object store, or to a folder that every worker has under that path."
        )
    return job(piece, str(place))


def _write_object(job: Job[T], places: Sequence[Url], run: str, piece: Table) -> T:
    _check_seen(places[-1], run)
    return job(piece, str(places[piece.piece.number]))


@cache
def _check_seen(placeholder: Url, run: str) -> None:
    """Once on each worker in each run."""
    if not listing.exists(placeholder):
        raise InputError(
            f"A worker does not see {placeholder}, which this machine has just written. Give the "
            "workers the same store: the same endpoint, region and account."
        )


def _write_objects(table: Table, job: Job[T], folder: Url, names: list[str]) -> T:
    """Objects cannot be renamed or removed here, but they can be written over.

    So the last part starts as a line of text that readers fail on, and is written after all others.
    """
    places = [folder / name for name in names]
    if others := listing.starting(folder / "").keys() - places:
        raise InputError(
            f"{folder} already holds {min(map(str, others))}, which would mix with the result. "
            "Empty it, or choose another name."
        )
    _put_lines(places[-1], [UNFINISHED])
    write = partial(_write_object, job, places, uuid4().hex)
    most = table.map_reduce(write, slice(-1)) if len(names) > 1 else None
    last = table.map_reduce(write, slice(-1, None))
    _put_lines(folder / MARKER, [])
    return last if most is None else most + last


def _put_lines(url: Url, lines: list[str]) -> None:
    with reaching(url, "write"):
        text = pl.LazyFrame({"line": lines}, {"line": pl.String})
        text.sink_csv(
            str(url),
            include_header=False,
            quote_style="never",
            check_extension=False,
            **s3.for_polars(url),
        )


def _check_local(folder: Path) -> None:
    real = folder.resolve()
    if real.exists() and not real.is_dir():
        raise InputError(
            f"{folder} is a file, and with --scheduler the output is a folder of parts. "
            "Remove it, or choose another name."
        )
    if not real.parent.is_dir():
        raise InputError(f"Cannot write {folder}: there is no {real.parent}. Create it first.")
    if real.exists() and (others := _not_ours(real)):
        raise InputError(
            f"{folder} holds {min(others)}, which r2p did not write and would be lost. "
            "Choose a new or empty folder."
        )


def _not_ours(folder: Path) -> set[str]:
    """All but a finished result. Other programs have names such as part-00000-of-00003 too."""
    names = set(os.listdir(folder))
    for found in filter(None, map(_FIRST_PART.fullmatch, names)):
        ours = [*_part_names(int(found[1]), found[2]), MARKER]
        if all((folder / name).is_file() for name in ours):
            return names - set(ours)
    return names


def _part_names(count: int, extension: str) -> list[str]:
    return [f"part-{number + 1:05}-of-{count:05}{extension}" for number in range(count)]


@contextmanager
def _replacing(folder: Path, names: list[str]) -> Iterator[Path]:
    """A hidden folder that takes the place of `folder` if the block ends without an error."""
    real = folder.resolve()
    staged, old = temporary_beside(real), temporary_beside(real)
    try:
        staged.mkdir()
        if real.exists():
            shutil.copymode(real, staged)
        yield staged
        for stray in set(os.listdir(staged)) - set(names):  # left by a worker that died
            (staged / stray).unlink()
        (staged / MARKER).touch()
        _check_local(folder)
        _swap(staged, real, old)
    except OSError as error:
        raise cannot_write(folder, error) from error
    finally:
        shutil.rmtree(staged, ignore_errors=True)
    shutil.rmtree(old, ignore_errors=True)


def _swap(new: Path, place: Path, aside: Path) -> None:
    try:
        if place.exists():
            place.rename(aside)
        new.rename(place)
    finally:
        if aside.exists() and not place.exists():
            aside.rename(place)
