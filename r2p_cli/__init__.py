"""Find for whom a treatment works. Only the names in `__all__` are public."""

from typing import TYPE_CHECKING, Any

from r2p_cli.errors import InputError

if TYPE_CHECKING:
    from r2p_cli.api import Model, fit, load

__all__ = ["InputError", "Model", "fit", "load"]


def __getattr__(name: str) -> Any:
    # Late, so that `r2p report` and `r2p --help` do not pay for numpy and Polars.
    if name in __all__:
        from r2p_cli import api

        return getattr(api, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
