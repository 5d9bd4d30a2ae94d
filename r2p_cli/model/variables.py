"""The treatment and the outcome, as a model saves them."""

from typing import Annotated, Literal

from msgspec import UNSET, Meta, Struct, UnsetType

# Bounded so that a report's squares and products stay finite.
Number = Annotated[float, Meta(ge=-1e150, le=1e150)]
Size = Annotated[float, Meta(ge=0, le=1e150)]
Share = Annotated[float, Meta(ge=0, le=1)]
Count = Annotated[int, Meta(ge=0, le=10**15)]
Positive = Annotated[int, Meta(ge=1, le=10**15)]
Population = Literal["all", "treated", "overlap"]  # that effects are averaged over


class Interval(Struct):
    estimate: Number
    low: Number
    high: Number


class Doses(Struct):
    """The arms are then the doses below the mean, and the rest."""

    mean: Number
    low: Number
    high: Number
    explained: list[str] | UnsetType = UNSET  # columns whose splits one curve could account for


class Lag(Struct):
    periods: Annotated[int, Meta(ge=-(10**6), le=10**6)]  # since the first treated one
    units: Count  # treated ones, seen at that lag
    effect: Interval


class Trends(Struct):
    """Of one subgroup."""

    lags: list[Lag]
    trends_p_value: Share | None


class Panel(Struct):
    """A difference in differences: from a `baseline` column, or a row for each unit and time."""

    baseline: str | None = None
    unit: str | None = None
    time: str | None = None
    treated: str | None = None  # the treatment's value, where that is not the period of its start
    periods: Count = 2
    cohorts: Count = 1
    always_treated: Count = 0  # units that were left out
    last_start: str | None = None  # from which periods were left out, for want of untreated units
    lags: list[Lag] = []
    trends_p_value: Share | None = None
    never: str | UnsetType = UNSET  # the code for no start, where it is neither 0 nor a blank
    anticipation: Annotated[int, Meta(ge=1, le=10**6)] | UnsetType = UNSET
    with_gaps: Count | UnsetType = UNSET  # units that are used, but not in every period
    cross_sections: bool | UnsetType = UNSET  # whether the rows are people within the units
    subgroups: list[Trends] | UnsetType = UNSET  # in their order, where there are several


class Treatment(Struct):
    column: str
    treated: str  # with several arms, the first of them
    control: str
    arms: Annotated[list[str], Meta(min_length=3)] | UnsetType = UNSET  # the control, then several
    taken: "Treatment | UnsetType" = UNSET  # where the arms are an instrument's
    doses: Doses | UnsetType = UNSET
    panel: Panel | UnsetType = UNSET
    factors: "list[Treatment] | UnsetType" = UNSET  # whose combinations the arms are
    combines: dict[str, list[str]] | UnsetType = UNSET  # the single arms in each joint one
    estimand: Population | UnsetType = UNSET  # absent for all rows

    @property
    def population(self) -> Population:
        return self.estimand or "all"

    @property
    def given_labels(self) -> tuple[str | None, str | None]:
        """The treated and the control value, as the treatment's own column has them."""
        if self.panel and self.panel.unit:
            return self.panel.treated, self.panel.never or None
        own = self.taken or self
        return own.treated, own.control

    @property
    def is_plain(self) -> bool:
        """Whether an effect is the gap between two arms' means."""
        return not (self.taken or self.doses or self.panel)

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(self.arms or (self.control, self.treated))


class Survival(Struct):
    status: str
    event: str
    horizon: Size
    measure: Literal["rmst", "risk"]
    horizon_was_given: bool
    censored: list[str] | UnsetType = UNSET  # the status's other values
    # With any, `rmst` is the time after the event. Empty if the user said that there are none.
    competing: list[str] | UnsetType = UNSET
    entry: str | UnsetType = UNSET


class Counts(Struct):
    """A row stands for this many units. With `successes`, the outcome counts their events."""

    column: str
    successes: bool


class Outcome(Struct):
    """A binary outcome with no `non_event` sets its event against every other value."""

    column: str
    binary: bool
    event: str | None
    non_event: str | None
    survival: Survival | UnsetType = UNSET
    per: str | UnsetType = UNSET
    cap: Number | UnsetType = UNSET
    weights: str | UnsetType = UNSET
    count: Counts | UnsetType = UNSET
    fill: str | UnsetType = UNSET  # what a blank counts as

    @property
    def is_plain(self) -> bool:
        return self == Outcome(self.column, self.binary, self.event, self.non_event)

    @property
    def is_amount(self) -> bool:
        """Whether each row's own number is what is averaged."""
        return not (self.binary or self.survival or self.per)

    @property
    def ends(self) -> tuple[str | None, list[str]]:
        """The event, and any that compete with it."""
        own = self.survival
        return (own.event, own.competing or []) if own else (self.event, [])

    @property
    def is_harm(self) -> bool:
        """The risk of an event is taken for a harm, as the time without it is for a benefit."""
        return bool(self.survival and (self.survival.measure == "risk" or self.survival.competing))

    @property
    def is_rate(self) -> bool:
        return self.binary or bool(self.survival and self.survival.measure == "risk")
