"""A warning, with the options that would mend its cause."""

from collections.abc import Iterable
from dataclasses import dataclass

MOST_NAMED = 5


@dataclass(frozen=True)
class Fix:
    design: str | None = None
    cluster: str | None = None
    status: str | None = None
    weights: str | None = None
    count: str | None = None
    exclude: tuple[str, ...] = ()
    adjust: tuple[str, ...] = ()

    def __or__(self, other: "Fix") -> "Fix":
        """Where they disagree, this one wins."""
        return Fix(
            **{
                name: own + getattr(other, name)
                if isinstance(own, tuple)
                else own or getattr(other, name)
                for name, own in vars(self).items()
            }
        )


@dataclass(frozen=True)
class Finding:
    code: str
    message: str
    grave: bool = False  # it may invalidate the result
    fix: Fix | None = None


def named(columns: Iterable[str]) -> str:
    names = list(dict.fromkeys(columns))
    rest = f" and {len(names) - MOST_NAMED} more" if len(names) > MOST_NAMED else ""
    return ", ".join(map(repr, names[:MOST_NAMED])) + rest
