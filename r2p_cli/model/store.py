"""A model on disk: the JSON file, and beside it the estimator file named by its hash."""

import hashlib
import os
import re
import stat
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from r2p_cli.errors import InputError
from r2p_cli.files import atomic_write, check_writable, is_stream, refuse_overwriting
from r2p_cli.model.consistency import estimator_file_name
from r2p_cli.model.document import MAX_MODEL_BYTES, Document, decode, dumps, parse, to_document
from r2p_cli.model.records import Estimator, FittedModel
from r2p_cli.urls import refuse_url

MAX_ESTIMATOR_BYTES = 2 * 2**30

_ESTIMATOR_NAME = re.compile(r"r2p-[0-9a-f]{16}\.estimator")


def check_model_destination(path: Path, inputs: Iterable[Path] = ()) -> None:
    """Refuse, before any work is done, a place where a model cannot or must not go."""
    path = Path(path)
    refuse_overwriting(path, inputs)
    check_writable(path)
    if is_stream(path):
        return
    if path.suffix.lower() in (".html", ".md", ".csv", ".sql", ".parquet"):
        raise InputError(
            f"A model is JSON, so {path} is the wrong name for it. Save it as model.json, then "
            "use `r2p report` or `r2p predict` for other formats."
        )
    if path.is_file() and path.stat().st_size and _model_at(path) is None:
        raise InputError(
            f"{path} exists and is not an r2p model, so it will not be overwritten. "
            "Choose another name with -o, or remove the file."
        )


def holds_model(path: Path) -> bool:
    return _model_at(path) is not None


def payload_hash(payload: bytes) -> str:
    return hashlib.sha256(payload).hexdigest()


def save(model: FittedModel, payload: bytes | None, path: Path) -> None:
    """Write a model so that, whenever the process stops, `path` is a whole one, old or new."""
    path, data = Path(path), dumps(to_document(model)).encode()
    check_model_destination(path)
    if is_stream(path):
        _write(path, data)  # A device or a pipe has no folder to hold the estimator.
        return
    if payload is not None and len(payload) > MAX_ESTIMATOR_BYTES:
        raise InputError(
            f"The fitted estimator is over {MAX_ESTIMATOR_BYTES // 2**30} GiB, too large to "
            "save. Choose a smaller one with --estimator."
        )
    folder = _folder_of(path)
    with _locked(folder):
        superseded = _estimator_named_by(path)
        written = None if payload is None else estimator_file_name(payload_hash(payload))
        try:
            if payload is not None and written is not None:
                _write(folder / written, payload, _models_sharing(folder / written, path))
            _write(path, data)
        except BaseException:
            _remove_if_unused(folder, written)
            raise
        if superseded != written:
            _remove_if_unused(folder, superseded)


def read_model(source: str) -> FittedModel:
    """The model in a file, in a pipe, or on standard input for "-"."""
    if source == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("Nothing is piped to standard input. Give the model's file name.")
        return parse(sys.stdin.buffer.read(MAX_MODEL_BYTES + 1), "Standard input")
    refuse_url(source, "a model")
    try:
        with open(source, "rb") as file:
            return parse(file.read(MAX_MODEL_BYTES + 1), str(source))
    except OSError as error:
        raise InputError(
            f"Cannot read the model {source}: {error.strerror}. "
            "Give the JSON file that `r2p fit -o` wrote."
        ) from None


def read_estimator(estimator: Estimator, model_path: Path | str | None) -> bytes | None:
    """The bytes of the model's estimator file, or None when there is no such file."""
    name = estimator.file
    if name is None or model_path is None or str(model_path) == "-":
        return None
    if not _ESTIMATOR_NAME.fullmatch(name):
        raise InputError(f"{name!r} is not the name of an estimator file. Run `r2p fit` again.")
    path = _folder_of(Path(model_path)) / name
    remedy = "Restore it from a copy, run `r2p fit` again, or remove it to use the rules alone."
    try:
        status = path.lstat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"The estimator {path} is a link or not a plain file. {remedy}")
        if status.st_size > MAX_ESTIMATOR_BYTES:
            limit = MAX_ESTIMATOR_BYTES // 2**30
            raise InputError(f"The estimator {path} is over the limit of {limit} GiB. {remedy}")
        with open(path, "rb", opener=_open_without_following) as file:
            payload = file.read(status.st_size)
    except FileNotFoundError:
        return None
    except OSError as error:
        raise InputError(f"Cannot read the estimator {path}: {error.strerror}. {remedy}") from None
    if payload_hash(payload) != estimator.sha256:
        raise InputError(f"The estimator {path} is damaged: its hash does not match. {remedy}")
    return payload


def _open_without_following(path: str, flags: int) -> int:
    return os.open(path, flags | getattr(os, "O_NOFOLLOW", 0))


def _folder_of(path: Path) -> Path:
    # A link such as latest.json leads to the model; the estimator lies beside the real file.
    return Path(os.path.realpath(path)).parent


def _write(path: Path, data: bytes, like: Sequence[Path] = ()) -> None:
    with atomic_write(path, like) as file:
        file.write(data)


def _models_sharing(estimator: Path, model: Path) -> list[Path]:
    """The models whose permissions the estimator file takes: it is as private as they all are."""
    if not model.exists():
        return []
    others = estimator.parent.iterdir() if estimator.exists() else ()
    return [model, *(other for other in others if _estimator_named_by(other) == estimator.name)]


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Keep other runs from committing here. Locking the folder itself leaves no file behind."""
    with ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):  # Some network file systems cannot lock a folder.
                descriptor = os.open(folder, os.O_RDONLY)
                stack.callback(os.close, descriptor)
                fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield


def _model_at(path: Path) -> Document | None:
    """The unchecked model at `path`, whatever its extension; None if it is something else."""
    with suppress(OSError, InputError):
        if path.is_file() and path.stat().st_size <= MAX_MODEL_BYTES:
            with path.open("rb") as file:
                head = file.read(64)
                if b"{" in head:
                    return decode(head + file.read(), path.name)
    return None


def _estimator_named_by(path: Path) -> str | None:
    estimator = (_model_at(path) or {}).get("estimator")
    name = estimator.get("file") if isinstance(estimator, dict) else None
    return name if isinstance(name, str) and _ESTIMATOR_NAME.fullmatch(name) else None


def _remove_if_unused(folder: Path, name: str | None) -> None:
    # A file left over costs only space, so a failure here must not fail the save.
    with suppress(OSError):
        if name and all(_estimator_named_by(other) != name for other in folder.iterdir()):
            (folder / name).unlink()
