"""Which files a path, a folder or a pattern means, and which it passes over."""

import glob
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path, PurePath

from r2p_cli.errors import InputError, Notice
from r2p_cli.tables import patterns
from r2p_cli.tables.stores import Url
from r2p_cli.tables.unpacking import format_of

Location = Path | Url

_NAMED_AT_MOST = 10


@dataclass
class Located:
    """`files` are in reading order, and one of them may be a pipe. `skipped` gives reasons."""

    files: Sequence[Location] = field(default_factory=list)
    skipped: dict[Location, str] = field(default_factory=dict)

    @property
    def notices(self) -> list[Notice]:
        if not self.skipped:
            return []
        advice = "If rows are missing, give a pattern that matches just the files to read."
        return [Notice("skipped_files", f"{self.skipped_text} {advice}")]

    @property
    def skipped_text(self) -> str:
        paths = sorted(self.skipped, key=lambda each: patterns.natural_order(PurePath(str(each))))
        named = ", ".join(f"{path} ({self.skipped[path]})" for path in paths[:_NAMED_AT_MOST])
        more = f" and {len(paths) - _NAMED_AT_MOST:,} more" if paths[_NAMED_AT_MOST:] else ""
        return f"Not read: {named}{more}." if paths else ""


def locate(source: str | Path) -> Located:
    text = str(source)
    if not os.path.lexists(text):
        text = os.path.expanduser(text)
    if os.path.isdir(text):
        return _in_folder(Path(text))
    if os.path.exists(text):
        return Located([Path(text)])
    if patterns.fixed_root(Path(text)) == Path(text):
        raise InputError(f"There is no file {source}. Check the path.")
    return _matching(Path(text))


def _in_folder(folder: Path) -> Located:
    patterns.refuse_versioned(
        folder, [log for log in patterns.VERSION_LOGS if (folder / log).is_dir()]
    )
    found, visible = Located(), []
    for path in _walk(folder, frozenset()):
        if not path.exists():
            found.skipped[path] = "a broken link"
        elif any(map(patterns.is_bookkeeping, path.relative_to(folder).parts)):
            _skip_hidden(path, found)
        elif path.is_file() and not patterns.is_no_data(path.name):
            visible.append(path)
    # Some warehouses write their parts with no extension at all.
    tables = {path for path in visible if _is_table(path)}
    tables = tables or {path for path in visible if not path.suffix and path.stat().st_size}
    for path in visible:
        if path not in tables and path.stat().st_size:
            found.skipped[path] = patterns.NOT_NAMED_AS_DATA
    fault = f"The folder {folder} has no Parquet, CSV, Arrow or JSON Lines files."
    return _each_once(tables, found, fault)


def _walk(folder: Path, above: frozenset[Path]) -> Iterator[Path]:
    """Through links too, but not round a loop of them."""
    if (real := folder.resolve()) in above:
        return
    for path in folder.iterdir():
        if not path.is_dir():
            yield path
        elif not patterns.is_bookkeeping(path.name) or os.access(path, os.R_OK | os.X_OK):
            yield from _walk(path, above | {real})


def _matching(pattern: Path) -> Located:
    # A folder that exists is meant as it is written, even with brackets in its name.
    root = next((each for each in pattern.parents if each.is_dir()), Path(pattern.anchor))
    found, tables, folders = Located(), [], []
    for path in _expand(root, pattern.relative_to(root).parts):
        is_marker = patterns.is_bookkeeping(path.name) and not patterns.is_named_as_data(path.name)
        if not path.exists():
            found.skipped[path] = "a broken link"
        elif patterns.in_bookkeeping_folder(path, pattern) or is_marker:
            _skip_hidden(path, found)
        elif path.is_dir():
            folders.append(path)
        elif path.is_file():
            tables.append(path)
    entered = {folder for path in tables for folder in path.parents}
    found.skipped |= {folder: "a folder" for folder in folders if folder not in entered}
    return _each_once(tables, found, f"No file matches {pattern}. Check the pattern.")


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


def _skip_hidden(path: Path, found: Located) -> None:
    """Markers and checksums go unsaid, and so do the summaries that only look like Parquet."""
    if not path.is_file() or path.name.endswith("_metadata") or path.name.startswith("._"):
        return
    if _is_table(path):
        found.skipped[path] = "hidden or unfinished"


def _is_table(path: Path) -> bool:
    """By its name, or by its bytes unless an extension such as .bak says that it is no part."""
    return patterns.is_named_as_data(path.name) or (
        patterns.is_bare(path) and format_of(path) in ("parquet", "arrow")
    )


def _each_once(paths: Iterable[Path], found: Located, fault: str) -> Located:
    """A link such as `latest` must not count a file's rows twice. The path with no link wins."""
    first: dict[Path, Path] = {}
    for path in sorted(paths, key=lambda path: (_links_in(path), patterns.natural_order(path))):
        if (kept := first.setdefault(path.resolve(), path)) != path:
            found.skipped[path] = f"the same file as {kept}"
    if not first:
        raise InputError(f"{fault} {found.skipped_text}".strip())
    found.files = sorted(first.values(), key=patterns.natural_order)
    return found


def _links_in(path: Path) -> int:
    return sum(each.is_symlink() for each in (path, *path.parents))
