"""Where predict may write: never over its input, nor where it would join it."""

from pathlib import Path, PurePath, PurePosixPath

from r2p_cli.cli import common
from r2p_cli.errors import InputError
from r2p_cli.tables.locate.addresses import Url
from r2p_cli.tables.locate.paths import Located
from r2p_cli.tables.locate.patterns import is_bookkeeping
from r2p_cli.tables.output.folders import check_folder
from r2p_cli.tables.output.writing import check_destination
from r2p_cli.urls import is_url


def check_destination_of(
    output: str, model: str, estimator_file: str | None, data: Located, in_parts: bool
) -> None:
    if output != "-" and (in_parts or is_url(output)):
        _keep_apart(output, data)
    if in_parts:
        check_folder(output)
    else:
        common.protect_inputs(output, model, estimator_file, data.local_files)
        check_destination(output)


def _keep_apart(output: str, data: Located) -> None:
    target, source = _whole(output), _whole(data.name)
    if any(_whole(str(each)).is_relative_to(target) for each in data.files):
        raise InputError(f"{output} holds the input, which would be lost. Choose another name.")
    if source in target.parents and not any(map(is_bookkeeping, target.relative_to(source).parts)):
        raise InputError(
            f"{output} lies in the input {data.name}, and would be read as part of it next time. "
            "Choose a place beside it."
        )


def _whole(place: str) -> PurePath:
    """A path that starts at the disk's root or at the bucket, so that any two can be compared."""
    if is_url(place):
        url = Url.parse(place)
        return PurePosixPath(url.bucket, *url.key.split("/"))
    return Path(place).resolve()
