"""Make text from users' data harmless to show."""

import re

# Control characters, line separators, direction marks and overrides, and lone surrogates.
_ACTIVE = re.compile(
    r"[\x00-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069\ud800-\udfff]"
)


def plain(text: str, *, keep_newlines: bool = False) -> str:
    """The text with terminal escapes, control and bidi characters spelled out, as in `\\x1b`."""
    if keep_newlines:
        return "\n".join(plain(line) for line in text.split("\n"))
    return _ACTIVE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)
