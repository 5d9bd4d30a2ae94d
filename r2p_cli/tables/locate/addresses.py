"""Addresses in object stores, and what a store's refusals mean."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path, PurePath, PurePosixPath
from typing import Any, TypeVar

import polars as pl

from r2p_cli.errors import InputError
from r2p_cli.urls import first_line, without_url_secrets

Result = TypeVar("Result")

AT_ONCE = 16  # requests
_AWS = "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE"
_GOOGLE = "GOOGLE_APPLICATION_CREDENTIALS"
_AZURE = "AZURE_STORAGE_ACCOUNT_NAME with AZURE_STORAGE_ACCOUNT_KEY or AZURE_STORAGE_SAS_KEY"
_CREDENTIALS = {
    **dict.fromkeys(("s3", "s3a"), _AWS),
    **dict.fromkeys(("gs", "gcs"), _GOOGLE),
    **dict.fromkeys(("az", "azure", "abfs", "abfss"), _AZURE),
}
ENDPOINTS = ("AWS_ENDPOINT_URL", "AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT")
_STATUS = re.compile(r"(?:status code: |error occurred \()(\d{3})")
_BAD_LOGIN = re.compile(
    r"ExpiredToken|InvalidToken|InvalidAccessKeyId|AccessDenied|SignatureDoesNotMatch|credential"
    r"|profile|authenticat|token request",
    re.IGNORECASE,
)
_NO_ANSWER = re.compile(r"error sending request|time(d )?out|dns error|not connect", re.IGNORECASE)
# As boto3 and Polars word it.
_BROKE_OFF = re.compile(
    r"total bytes expected|reading from response|response body|was closed before"
)
_CUT_SHORT = re.compile(r"end of file|corrupt|incomplete frame|checksum", re.IGNORECASE)


class MissingObject(InputError):
    """The store answered that there is no such object."""


class Refused(InputError):
    """The store does not allow this to these credentials."""


class DamagedObject(InputError):
    """The object is there, but is not what it was read as."""


@dataclass(frozen=True)
class Url:
    """It holds no secret, so it may be shown, saved and sent."""

    scheme: str
    bucket: str
    key: str

    @classmethod
    def parse(cls, text: str) -> "Url":
        found, shown = re.fullmatch(r"([^:]+)://?([^/]*)/?(.*)", text), without_url_secrets(text)
        if not found or (scheme := found[1].lower()) not in _CREDENTIALS:
            raise InputError(
                f"{shown} is a URL, and r2p opens only those that start with s3://, gs:// or "
                "az://. Use a local file."
            )
        if shown != text:
            raise InputError(
                f"{shown} has credentials in it, which would end up in logs and reports. Take "
                f"them out, and set {_CREDENTIALS[scheme]}."
            )
        if not re.fullmatch(r"[\w.@-]+", found[2]):
            raise InputError(f"{text} names no bucket. Write it as {scheme}://bucket/path.")
        return cls(scheme, found[2], found[3])

    def __str__(self) -> str:
        return f"{self.scheme}://{self.bucket}/{self.key}"

    def __truediv__(self, name: str) -> "Url":
        return replace(self, key=f"{self.key.rstrip('/')}/{name}".lstrip("/"))

    def holds(self, other: "Url") -> bool:
        """Whether `other` is this object, or lies in this folder."""
        return self.bucket == other.bucket and other.path.is_relative_to(self.path)

    @cached_property
    def path(self) -> PurePosixPath:
        return PurePosixPath(self.key)

    @property
    def parent(self) -> "Url":
        return replace(self, key="/".join(self.path.parent.parts))


Location = Path | Url


def path_of(location: Location) -> PurePath:
    return location.path if isinstance(location, Url) else location


def for_each(
    work: Callable[..., Result], places: Sequence[Location], *more: Iterable[Any]
) -> list[Result]:
    """As `map`. In a store several at a time, since each is mostly a wait."""
    if not places or isinstance(places[0], Path):
        return list(map(work, places, *more))
    with ThreadPoolExecutor(AT_ONCE) as pool:
        return list(pool.map(work, places, *more))


@contextmanager
def reaching(url: Url, verb: str = "read") -> Iterator[None]:
    """A store's answer may quote the key and the signature, so it is never passed on whole."""
    for name in ENDPOINTS if _CREDENTIALS[url.scheme] == _AWS else ():
        if os.environ.get(name) and not re.match(r"https?://\S+$", os.environ[name]):  # a panic
            raise InputError(f"{name} must be a whole address, such as https://store.example:9000.")
    try:
        yield
    except (InputError, MemoryError):
        raise
    except (Exception, pl.exceptions.PanicException) as error:  # each login library has its own
        fault, error.args = _explained(url, verb, error), ()  # workers send back the whole chain
        raise fault from None


def _explained(url: Url, verb: str, error: BaseException) -> InputError:
    # A key such as profiles/404.parquet must not decide what the error was.
    text = str(error).replace(url.key, "") if len(url.key) > 3 else str(error)
    text, start = re.sub(r"\w+://\S+", "", text), f"Cannot {verb} {url}:"
    status = int(found[1]) if (found := _STATUS.search(text)) else None
    if "empty path segment" in text:
        return InputError(f"{start} a key there has // in it. Copy that object to a plain name.")
    is_absent = isinstance(error, FileNotFoundError) and "object-store" in text
    if status == 404 or is_absent or re.search("NoSuch(Key|Bucket)", text):
        if verb == "write" or re.search("NoSuchBucket|ContainerNotFound", text):
            return InputError(f"The store has no bucket {url.bucket}. Check the address.")
        return MissingObject(f"{start} the store has no such object. Check the address.")
    if re.search("InvalidObjectState|BlobArchived", text):  # its status is that of a refusal
        return InputError(
            f"{start} the data is archived, in a storage class such as Glacier. Restore it, and "
            "run again once the store has done so."
        )
    if status in (401, 403) or _BAD_LOGIN.search(text):
        return Refused(
            f"{start} the credentials are missing or were refused. Check "
            f"{_CREDENTIALS[url.scheme]}, and that they may {verb} there."
        )
    if (is_busy := status in (429, 503) or "SlowDown" in text) or _BROKE_OFF.search(text):
        cause = "the store is busy" if is_busy else "the connection broke off"
        more = ", or allow more tries with AWS_MAX_ATTEMPTS" * (_CREDENTIALS[url.scheme] == _AWS)
        return InputError(f"{start} {cause}. Try again later{more}.")
    if isinstance(error, ConnectionError | TimeoutError) or _NO_ANSWER.search(text):
        return InputError(
            f"{start} the store does not answer. Check the network, the region and the endpoint."
        )
    if status:
        return InputError(
            f"{start} the store answered with status {status}. Check the region and the endpoint, "
            "or try again later."
        )
    reason = first_line(error)
    is_damage = isinstance(error, pl.exceptions.PolarsError) or _CUT_SHORT.search(text)
    if verb == "read" and is_damage and "store" not in text:
        return DamagedObject(f"{start} it may be damaged or truncated ({reason}). Export it again.")
    return InputError(f"{start} {reason}. Check the store's settings.")
