"""The parts that columns play: one table, from which every list of them is derived."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any, Literal


@dataclass(frozen=True)
class Role:
    """A row is used only if it has a value for every role, and for any weight one above 0."""

    holds: Literal["labels", "numbers", "weights", "any"]
    is_outcome: bool = False  # so a gap counts as a missing outcome


def _role(holds: Any, is_outcome: bool = False) -> Any:
    return field(default=None, metadata={"role": Role(holds, is_outcome)})


@dataclass(frozen=True)
class Roles:
    """Each role's column. The fields are named as the flags are."""

    treatment: str | None = _role("labels")
    outcome: str = _role("any", is_outcome=True)
    cluster: str | None = _role("labels")
    propensity: str | None = _role("numbers")
    status: str | None = _role("labels", is_outcome=True)
    weights: str | None = _role("weights")
    count: str | None = _role("weights")
    per: str | None = _role("weights")
    instrument: str | None = _role("labels")
    block: str | None = _role("labels")
    entry: str | None = _role("numbers", is_outcome=True)
    unit: str | None = _role("labels")
    time: str | None = _role("labels")
    baseline: str | None = _role("numbers", is_outcome=True)
    factors: tuple[str, ...] = ()  # the columns of a `treatment` that lists several
    strata: tuple[str, ...] = ()  # those of `block`, whose combinations the blocks are
    known_propensity: float | None = None  # one chance for all
    estimate_propensity: bool = False  # even if the treatment looks random
    read_arms: Callable[[Any], Any] | None = None  # from a batch, unless `treatment` holds them

    def arm_cells(self, batch: Any) -> Any:
        return self.read_arms(batch) if self.read_arms else batch[self.treatment]

    @property
    def has_chances(self) -> bool:
        """Whether the user gave them, as a number or a column."""
        return self.known_propensity is not None or self.propensity is not None

    @property
    def assigned(self) -> str:
        """In a question about the design."""
        return f"the offer, {self.instrument!r}," if self.instrument else "the treatment"

    @property
    def by_column(self) -> dict[str, Role]:
        return {name: ROLES[part] for name, part in self.parts.items()}

    @property
    def parts(self) -> dict[str, str]:
        """Each column's role, by name."""
        named = {name: part for part in ROLES if (name := getattr(self, part)) is not None}
        if self.factors:
            del named[self.treatment]
        if self.strata:
            del named[self.block]
        return (
            dict.fromkeys(self.factors, "treatment") | named | dict.fromkeys(self.strata, "block")
        )

    @property
    def columns(self) -> list[str]:
        return list(self.parts)

    @property
    def compared(self) -> list[str]:
        """The treatment and the outcome, which can never be covariates."""
        return [
            n for n, part in self.parts.items() if ROLES[part].is_outcome or part == "treatment"
        ]


ROLES: dict[str, Role] = {f.name: f.metadata["role"] for f in fields(Roles) if f.metadata}
