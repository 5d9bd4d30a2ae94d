"""Tables whose folders keep deleted rows, and whose log says which rows count."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from fnmatch import fnmatchcase
from pathlib import Path

from r2p_cli.errors import InputError
from r2p_cli.tables.locate import listing, patterns
from r2p_cli.tables.locate.addresses import Location, Refused, Url, for_each, path_of

# Each format's folder in the table's own, and the files that mark it.
_LOGS = {
    "_delta_log": ("Delta", "*"),
    ".hoodie": ("Hudi", "*"),
    "metadata": ("Iceberg", "*.metadata.json"),
}


def is_delta(folder: Location, listed: Collection[Url] = ()) -> bool:
    """`listed` has the objects in it, if it is in a store."""
    if isinstance(folder, Path):
        return (folder / "_delta_log").is_dir()
    return any(map((folder / "_delta_log").holds, listed))


def refuse_parts(
    files: Sequence[Location], url: Url | None = None, listed: Collection[Url] = ()
) -> None:
    """Refuse files that lie in such a table, at any depth. `listed` is what `url` led to."""
    parts = [each for each in files if not patterns.is_named_as_text(path_of(each).name)]
    folders: set[Location] = set()
    for each in parts:
        folder = each.resolve() if isinstance(each, Path) else each
        while (folder := folder.parent) not in folders:
            folders.add(folder)
    logs = [folder / log for folder in folders for log in _LOGS]
    if url is not None:
        # The listing holds all that lies below the address's fixed folders.
        root = patterns.fixed_root(url.path)
        seen = {each.path.parent for each in listed if each.path.parent.name in _LOGS}
        logs = [e for e in logs if root not in path_of(e).parent.parents or path_of(e) in seen]
    for log, is_log in zip(logs, for_each(_is_log, logs), strict=True):
        if is_log:
            kind, table = _LOGS[path_of(log).name][0], log.parent
            fix = "Give that folder itself." if kind == "Delta" else "Export it as plain Parquet."
            raise InputError(
                f"{table} is a versioned table ({kind}), whose files include deleted rows. {fix}"
            )


def _is_log(log: Location) -> bool:
    marks = _LOGS[path_of(log).name][1]
    with suppress(Refused, OSError):  # one may be allowed into a folder, and not above it
        names = listing.starting(log / "") if isinstance(log, Url) else log.iterdir()
        return any(fnmatchcase(path_of(each).name, marks) for each in names)
    return False
