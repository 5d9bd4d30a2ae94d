"""--no-treatment: subgroups of any kind of outcome's own mean."""

from dataclasses import replace

from r2p_cli.errors import InputError
from r2p_cli.kinds.base import Kind
from r2p_cli.options import FitOptions


def untreated(kind: Kind) -> Kind:
    kind.supports = replace(kind.supports, all_rows=False)
    return kind


def check_untreated(options: FitOptions) -> None:
    about_arms = (
        "treatment",
        "treated",
        "control",
        "propensity",
        "interval",
        "design",
        "scale",
        "block",
    )
    if flag := options.first_given(*about_arms):
        raise InputError(f"{flag} has no meaning with --no-treatment. Drop one of them.")
