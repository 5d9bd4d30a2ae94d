"""Tell a URL from a path, and keep the secrets of either a URL or the environment out of text."""

import os
import re
from urllib.parse import quote

from r2p_cli.errors import InputError

HIDDEN = "***"
# One slash is enough, since a Path collapses two.
_SCHEME = r"[A-Za-z][A-Za-z0-9+.-]+:/"
# A secret key may have slashes in it. In abfs://container@account, the first part is no secret.
_USER = re.compile(rf"\b({_SCHEME}/?)(?:[^\s/:]*:\S*|(?<!abfs://)(?<!abfss://)[^\s/]+)@")
_QUERY = re.compile(rf"\b({_SCHEME}\S*?[?#])[\w.%-]+=\S*")
_SECRET_NAME = re.compile(r"KEY|SECRET|TOKEN|PASSWORD|CONNECTION_STRING", re.IGNORECASE)
_SHORTEST_SECRET = 8  # shorter values, such as "true", would blank ordinary words


def is_url(text: object) -> bool:
    return bool(re.match(_SCHEME, str(text))) and not os.path.lexists(str(text))


def without_url_secrets(text: object) -> str:
    return _QUERY.sub(rf"\1{HIDDEN}", _USER.sub(rf"\1{HIDDEN}@", str(text)))


def without_secrets(text: object) -> str:
    """For a library's own words, which may repeat a request or the credentials that it tried."""
    shown = without_url_secrets(text)
    for name, value in os.environ.items():
        if _SECRET_NAME.search(name) and len(value) >= _SHORTEST_SECRET:
            shown = shown.replace(value, HIDDEN).replace(quote(value, safe=""), HIDDEN)
    return shown


def first_line(error: BaseException) -> str:
    """As much of a library's error as a message may quote."""
    return without_secrets(error).strip().partition("\n")[0][:200] or type(error).__name__


def refuse_url(path: object, what: str) -> None:
    if is_url(path):
        raise InputError(
            f"{without_url_secrets(path)} is a URL, but {what} must be a local file. "
            "Copy it with your store's own tool."
        )
