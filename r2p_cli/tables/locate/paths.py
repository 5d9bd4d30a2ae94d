"""Which files a path, a folder or a pattern means, and which it passes over.

The rules are the same on a disk and in a store. Only the listing differs.
"""

import glob
import os
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path, PurePath

from r2p_cli.errors import InputError, Notice
from r2p_cli.tables.faults import reading
from r2p_cli.tables.formats.unpacking import format_of
from r2p_cli.tables.locate import listing, patterns, versioned
from r2p_cli.tables.locate.addresses import Location, Url, for_each, path_of
from r2p_cli.urls import is_url

STANDARD_INPUT = Path("/dev/stdin")  # not "-", which is also what ./- shortens to
_NAMED_AT_MOST = 10

Sizes = dict[Location, int | None]  # of files, with None for a folder


@dataclass
class Located:
    """`files` are in reading order, and one of them may be a pipe. `skipped` gives reasons."""

    name: str = ""
    source: PurePath = PurePath()  # as it was given, without a store's bucket
    files: Sequence[Location] = ()
    skipped: dict[Location, str] = field(default_factory=dict)
    is_delta: bool = False  # if so, its folder is the only one of `files`

    @property
    def local_files(self) -> list[Path]:
        """The regular files on this machine that hold the rows."""
        paths = [each for each in self.files if isinstance(each, Path)]
        if self.is_delta:
            return [path for folder in paths for path in folder.rglob("*.parquet")]
        return [path for path in paths if path.is_file()]

    @property
    def notices(self) -> list[Notice]:
        if not self.skipped:
            return []
        advice = "If rows are missing, give a pattern that matches just the files to read."
        return [Notice("skipped_files", f"{self.skipped_text} {advice}")]

    @property
    def skipped_text(self) -> str:
        paths = sorted(self.skipped, key=_order)
        named = ", ".join(f"{path} ({self.skipped[path]})" for path in paths[:_NAMED_AT_MOST])
        more = f" and {len(paths) - _NAMED_AT_MOST:,} more" if paths[_NAMED_AT_MOST:] else ""
        return f"Not read: {named}{more}." if paths else ""


def locate(source: str | Path) -> Located:
    """The file of that name, or else the folder, or else the pattern. "-" is standard input."""
    if (text := str(source)) == "-":
        return Located("standard input", files=[STANDARD_INPUT])
    with reading(text):
        return _in_store(Url.parse(text), text) if is_url(text) else _on_disk(text)


def _on_disk(text: str) -> Located:
    path = Path(text if os.path.lexists(text) else os.path.expanduser(text))
    found = Located(text, path, [path])
    if text and path.is_dir():
        found.is_delta = versioned.is_delta(path)
        if not found.is_delta:
            _in_folder(_sized(_walk(path, frozenset()), found), found)
    elif not text or not os.path.exists(path):
        if patterns.fixed_root(path) == path:
            raise InputError(f"There is no file {text}. Check the path.")
        # A folder that exists is meant as it is written, even with brackets in its name.
        root = next((each for each in path.parents if each.is_dir()), Path(path.anchor))
        _matching(_sized(_expand(root, path.relative_to(root).parts), found), found)
    versioned.refuse_parts(found.files)
    return found


def _in_store(url: Url, text: str) -> Located:
    found, listed = Located(text, url.path, [url]), listing.around(url)
    below: Sizes = {each: size for each, size in listed.items() if url.holds(each)}
    if url not in listed:
        found.is_delta = versioned.is_delta(url, listed)
        if below and not found.is_delta:
            _in_folder(below, found)
        elif patterns.fixed_root(url.path) == url.path and not below:
            raise InputError(f"There is no table at {url}. Check the address.")
        elif not below:
            _matching(listing.matching(url, listed), found)
    versioned.refuse_parts(found.files, url, listed)
    return found


def _in_folder(sizes: Sizes, found: Located) -> None:
    hidden = {
        each
        for each in sizes
        if any(map(patterns.is_bookkeeping, path_of(each).relative_to(found.source).parts))
    }
    _skip_hidden(hidden, sizes, found)
    visible = [each for each in sizes.keys() - hidden if not patterns.is_no_data(_name(each))]
    filled = [each for each in visible if sizes[each]]
    # Some warehouses write their parts as text with no extension at all.
    tables = _tables(visible, sizes) or {e for e in filled if patterns.is_unnamed(path_of(e))}
    found.skipped |= dict.fromkeys(set(filled) - tables, patterns.NOT_NAMED_AS_DATA)
    fault = f"The folder {found.name} has no Parquet, CSV, Arrow or JSON Lines files."
    _each_once(tables, found, fault)


def _matching(sizes: Sizes, found: Located) -> None:
    hidden = {
        each
        for each in sizes
        if patterns.in_bookkeeping_folder(path_of(each), found.source)
        or (patterns.is_bookkeeping(_name(each)) and not patterns.is_named_as_data(_name(each)))
    }
    _skip_hidden(hidden, sizes, found)
    tables = {each for each in sizes.keys() - hidden if sizes[each] is not None}
    entered = {folder for each in tables for folder in path_of(each).parents}
    folders = sizes.keys() - hidden - tables
    found.skipped |= {each: "a folder" for each in folders if path_of(each) not in entered}
    _each_once(tables, found, f"No file matches {found.name}. Check the pattern.")


def _skip_hidden(hidden: Iterable[Location], sizes: Sizes, found: Located) -> None:
    """Markers and checksums go unsaid, and so do the summaries that only look like Parquet."""
    files = [
        each
        for each in hidden
        if sizes[each] is not None
        and not (_name(each).endswith("_metadata") or _name(each).startswith("._"))
    ]
    found.skipped |= dict.fromkeys(_tables(files, sizes), "hidden or unfinished")


def _tables(files: Collection[Location], sizes: Sizes) -> set[Location]:
    """By their names, or by their bytes unless an extension such as .bak says they are no parts."""
    named = {each for each in files if patterns.is_named_as_data(_name(each))}
    bare = [each for each in files if sizes[each] and patterns.is_bare(path_of(each))]
    formats = zip(bare, for_each(_format, bare), strict=True)
    return named | {each for each, found in formats if found in ("parquet", "arrow")}


def _format(file: Location) -> str:
    return listing.format_of_object(file) if isinstance(file, Url) else format_of(file)


def _each_once(files: Iterable[Location], found: Located, fault: str) -> None:
    """A link such as `latest` must not count a file's rows twice. The path with no link wins."""
    first: dict[Location, Location] = {}
    for file in sorted(files, key=lambda file: (_links_in(file), _order(file))):
        real = file.resolve() if isinstance(file, Path) else file
        if (kept := first.setdefault(real, file)) != file:
            found.skipped[file] = f"the same file as {kept}"
    if not first:
        raise InputError(f"{fault} {found.skipped_text}".strip())
    found.files = sorted(first.values(), key=_order)


def _links_in(file: Location) -> int:
    return sum(each.is_symlink() for each in (file, *file.parents)) if isinstance(file, Path) else 0


def _name(file: Location) -> str:
    return path_of(file).name


def _order(file: Location) -> tuple[str, str]:
    return patterns.natural_order(path_of(file))


def _sized(paths: Iterable[Path], found: Located) -> Sizes:
    sizes: Sizes = {}
    for path in paths:
        if not path.exists():
            found.skipped[path] = "a broken link"
        elif path.is_file() or path.is_dir():
            sizes[path] = path.stat().st_size if path.is_file() else None
    return sizes


def _walk(folder: Path, above: frozenset[Path]) -> Iterator[Path]:
    """Through links too, but not round a loop of them."""
    if (real := folder.resolve()) in above:
        return
    for path in folder.iterdir():
        if not path.is_dir():
            yield path
        elif not patterns.is_bookkeeping(path.name) or os.access(path, os.R_OK | os.X_OK):
            yield from _walk(path, above | {real})


def _expand(
    path: Path, parts: tuple[str, ...], above: frozenset[Path] = frozenset()
) -> Iterator[Path]:
    """A part at a time: glob's own ** takes exponential time on links that form loops."""
    if not parts or not path.exists():
        yield path
    elif path.is_dir() and parts[0] != "**":
        for name in glob.glob(parts[0], root_dir=path):
            yield from _expand(path / name, parts[1:])
    elif path.is_dir() and (real := path.resolve()) not in above:
        yield from _expand(path, parts[1:] or ("*",))
        for name in glob.glob("*", root_dir=path):
            yield from _expand(path / name, parts, above | {real})
