"""One reading of the AWS settings: boto3's, handed on to Polars and to the Delta reader.

Left to themselves they rank the environment and the profile differently, and so may use two stores.
"""

import os
import time
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, TypedDict

from r2p_cli.tables.locate.addresses import AT_ONCE, ENDPOINTS, Location, Url

_USUAL_ATTEMPTS = 3  # so that a store that is down is an error within a minute
_TOKEN_SECONDS = 300  # boto3 renews temporary credentials ten minutes before they end
_RETRY_MILLISECONDS = 600_000  # or Polars would give up before the attempts that were asked for

Login = tuple[dict[str, str], int | None]  # credentials, and when to ask for them again


class PolarsOptions(TypedDict, total=False):
    storage_options: dict[str, Any]
    credential_provider: Callable[[], Login] | None


class Access:
    """It holds credentials, so each process makes its own."""

    def __init__(self, settings: Mapping[str, str]) -> None:
        import boto3
        import botocore.session
        from botocore.config import Config

        core = botocore.session.get_session()
        asked = core.get_config_variable("max_attempts")
        self.attempts: int = asked or _USUAL_ATTEMPTS
        # Polars knows AWS_SKIP_SIGNATURE, AWS_REGION and AWS_ENDPOINT, and boto3 does not.
        self.is_signed = settings.get("AWS_SKIP_SIGNATURE", "").lower() not in ("true", "1")
        region = settings.get("AWS_REGION") or None
        self._session = boto3.Session(botocore_session=core, region_name=region)
        config = Config(
            connect_timeout=10,
            retries={"total_max_attempts": self.attempts},
            max_pool_connections=AT_ONCE,
            signature_version=None if self.is_signed else botocore.UNSIGNED,
        )
        endpoint = settings.get("AWS_ENDPOINT") or None
        self.client = self._session.client("s3", endpoint_url=endpoint, config=config)
        self.options = self._place(any(map(settings.get, ENDPOINTS)))
        if asked:
            self.options |= {"max_retries": asked - 1, "retry_timeout_ms": _RETRY_MILLISECONDS}
        self.provider = self._login if self.is_signed else None  # Polars pools connections by it

    def _place(self, is_named: bool) -> dict[str, Any]:
        """Amazon's usual address goes unsaid: Polars then finds a bucket's region if it must."""
        endpoint, region = self.client.meta.endpoint_url, self._session.region_name
        usual = ("https://s3.amazonaws.com", f"https://s3.{region}.amazonaws.com")
        if endpoint in usual and not is_named:
            return {"aws_region": region} if region else {}
        return {
            "aws_region": region or "us-east-1",
            "aws_endpoint_url": endpoint,
            "aws_endpoint_url_s3": endpoint,  # or the variable of this name would outrank it
            "aws_allow_http": str(endpoint.startswith("http:")).lower(),
        }

    def _login(self) -> Login:
        from botocore.exceptions import NoCredentialsError

        if (found := self._session.get_credentials()) is None:
            raise NoCredentialsError
        key, secret, token, *_ = found.get_frozen_credentials()
        keys = {"aws_access_key_id": key, "aws_secret_access_key": secret}
        if not token:
            return keys, None
        return keys | {"aws_session_token": token}, int(time.time()) + _TOKEN_SECONDS


def access(place: Location) -> Access | None:
    """None for a disk or another store."""
    if not (isinstance(place, Url) and place.scheme in ("s3", "s3a")):
        return None
    return _access(**{name: value for name, value in os.environ.items() if name.startswith("AWS_")})


@lru_cache(1)
def _access(**settings: str) -> Access:
    return Access(settings)


def for_polars(place: Location) -> PolarsOptions:
    """The keywords that every scan of a store and every sink into one must be given."""
    if not (found := access(place)):
        return {}
    return {"storage_options": dict(found.options), "credential_provider": found.provider}


def for_delta(place: Location) -> dict[str, str] | None:
    if not (found := access(place)):
        return None
    keys = found.provider()[0] if found.provider else {}
    return {name: str(value) for name, value in found.options.items()} | keys
