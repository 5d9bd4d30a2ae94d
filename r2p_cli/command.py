"""What a command line holds beside the options of a fit, for the lines that warnings print."""

from collections.abc import Sequence
from dataclasses import dataclass

from r2p_cli.errors import Notice


@dataclass(frozen=True)
class Command:
    data: str | None  # unless a study file names it
    output: str = "model.json"
    notices: Sequence[Notice] = ()  # about the flags themselves
