"""A study file's bytes as TOML, with the cause named where an editor or a habit broke it."""

import re
import tomllib
from typing import Any

from r2p_cli.errors import InputError
from r2p_cli.tables.formats.charsets import evident_encoding

BACKSLASHES = "Between double quotes a backslash starts an escape. Use / or 'single quotes'."
_CAUSES = {
    "[\u2018-\u201f\u00ab\u00bb]": 'It has curly quotes. Type straight ones, as in "before".',
    r'"[^"]*\\': BACKSLASHES,
    r"[^\S \t]": "It has a space that only looks plain, such as a no-break space. Type it again.",
}
_SYNTAX = 'A line is like outcome = "pain", seed = 3 or no-treatment = true, with text in quotes.'


def parse(content: bytes, path: str) -> dict[str, Any]:
    text = re.sub(r"\r\n?", "\n", _decoded(content, path))
    try:
        return tomllib.loads(text + "\n")  # so that a fault in the last line has its number
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not a study file: {error}. {_advice(error, text)}") from None


def _decoded(content: bytes, path: str) -> str:
    """A code page is never guessed: a wrong letter in `where` or `na` would match no row."""
    encoding = evident_encoding(content) or "utf-8"
    try:
        return content.decode(encoding).removeprefix("\ufeff")
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(
            f"Line {line} of {path} is not {encoding.upper()}, as when an editor saves it as ANSI. "
            "Save the file again with the encoding UTF-8."
        ) from None


def _advice(error: BaseException, text: str) -> str:
    found = re.search(r"at line (\d+)", str(error))
    if not found or not (line := (text + "\n").split("\n")[int(found[1]) - 1]):
        return _SYNTAX
    cause = next((said for sign, said in _CAUSES.items() if re.search(sign, line)), _SYNTAX)
    return f"That line is: {line[:100]}\n{cause}"
