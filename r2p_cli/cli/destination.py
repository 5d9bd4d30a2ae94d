"""Where predict may write: never over its input, nor where it would join it."""

from collections.abc import Iterable
from pathlib import Path, PurePath

from r2p_cli.cli import common
from r2p_cli.errors import InputError
from r2p_cli.tables.parts import check_folder
from r2p_cli.tables.patterns import is_bookkeeping
from r2p_cli.tables.reading import source_files
from r2p_cli.tables.stores import Url
from r2p_cli.tables.writing import check_destination
from r2p_cli.urls import is_url


def check_destination_of(
    output: str, model: str, estimator_file: str | None, data: str, in_parts: bool
) -> None:
    if is_url(output) and is_url(data):
        target, source = Url.parse(output), Url.parse(data)
        protect_objects(output, [source])
        if source.holds(target):
            _refuse_joining(output, data, target.path.relative_to(source.path))
    if not in_parts:
        common.protect_inputs(output, model, estimator_file, source_files(data))
        check_destination(output)
        return
    check_folder(output, source_files(data))
    if not is_url(output) and (folder := Path(data).resolve()) in Path(output).resolve().parents:
        _refuse_joining(output, data, Path(output).resolve().relative_to(folder))


def protect_objects(output: str, inputs: Iterable[object]) -> None:
    target = Url.parse(output) if is_url(output) else None
    if target and any(isinstance(each, Url) and target.holds(each) for each in inputs):
        raise InputError(f"{output} holds the input, which would be lost. Choose another name.")


def _refuse_joining(output: str, data: str, below: PurePath) -> None:
    if not any(map(is_bookkeeping, below.parts)):
        raise InputError(
            f"{output} lies in the input {data}, and would be read as part of it next time. "
            "Choose a place beside it."
        )
