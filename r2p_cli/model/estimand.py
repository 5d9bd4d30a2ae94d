"""What a model's effects are effects on, and how they were identified.

The two axes are independent: any type of outcome goes with any design. Reports read these records
and never the saved fields, from which only this module tells the kinds apart.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from r2p_cli.model import phrases
from r2p_cli.model.phrases import arm_name
from r2p_cli.model.variables import Doses, Lag, Outcome, Panel, Population, Survival, Treatment


@dataclass(frozen=True, kw_only=True)
class OutcomeAxis:
    type: Literal["amount", "binary", "time", "risk", "ratio"]
    name: str
    subject: str  # in fewer words. A time reads the same with competing events
    is_rate: bool  # so it is shown in percent, and its effects in points
    is_harm: bool  # unless the user says which way is the benefit
    denominator: str = ""  # of a ratio
    event: str = ""  # of a time or a risk
    horizon: float = 0.0
    has_competing: bool = False
    notes: Sequence[str] = ()

    @property
    def is_censored(self) -> bool:
        return self.type in ("time", "risk")

    @property
    def is_time_lost(self) -> bool:
        """With competing events, what is averaged is the time after the event."""
        return self.type == "time" and self.has_competing


@dataclass(frozen=True, kw_only=True)
class DesignAxis:
    type: Literal["none", "arms", "instrument", "dose", "did"]
    column: str = ""  # of the treatment, and not of its offer
    labels: tuple[str, ...] = ()  # the control first
    arm_names: Mapping[str, str] = field(default_factory=dict)  # by label
    agent: str = ""  # what has the effect, where that is not an arm
    population: str = ""  # for whom the effect holds, to follow "raises the outcome"
    is_of_all_rows: bool = True  # rather than of those that --estimand names
    observed: str = ""  # to precede the outcome's name, where an arm's mean is not of the outcome
    has_observed_means: bool = True
    about_arms: Sequence[str] = ()  # for their curves, where the arms are not treatments
    lags: Sequence[Lag] = ()
    subgroup_lags: Sequence[Sequence[Lag]] = ()
    reference_lag: int = -1
    on_one_curve: Sequence[str] = ()  # columns whose subgroups may differ only as their doses do
    notes: Sequence[str] = ()

    @property
    def control(self) -> str:
        return self.arm_names[self.labels[0]]

    @property
    def compares_means(self) -> bool:
        """Whether an estimate is a mean, or the gap between two arms' means."""
        return self.type in ("none", "arms")

    @property
    def has_offer(self) -> bool:
        """Whether each effect comes with `offer` and `take_up`."""
        return self.type == "instrument"

    @property
    def comparison(self) -> str:
        """What follows "raises the outcome"."""
        return (f" compared with {self.control}" if self.type == "arms" else "") + self.population

    def cause(self, label: str) -> str:
        return self.agent or self.arm_names[label]


@dataclass(frozen=True)
class Estimand:
    outcome: OutcomeAxis
    design: DesignAxis

    @classmethod
    def of(cls, outcome: Outcome, treatment: Treatment | None) -> "Estimand":
        axis = _outcome_axis(outcome)
        design = _design_axis(treatment, axis.name if axis.denominator else axis.subject)
        if axis.denominator and design.has_offer:
            fixed = f"They also assume that the offer does not change {axis.denominator}."
            design = replace(design, notes=[*design.notes, fixed])
        return cls(axis, design)

    @property
    def has_row_effects(self) -> bool:
        return self.design.compares_means and self.outcome.type != "ratio"

    @property
    def has_plans(self) -> bool:
        """Whether the gain from treating some share of all rows can be told."""
        return self.has_row_effects and self.design.is_of_all_rows

    @property
    def has_individual_intervals(self) -> bool:
        return self.has_row_effects and not self.outcome.is_censored

    @property
    def has_needed_to_treat(self) -> bool:
        return self.outcome.is_rate and self.design.type == "arms"


def _outcome_axis(outcome: Outcome) -> OutcomeAxis:
    plain = OutcomeAxis(
        type="binary" if outcome.binary else "amount",
        name=phrases.outcome_name(outcome),
        subject=outcome.column,
        is_rate=outcome.is_rate,
        is_harm=outcome.is_harm,
    )
    if outcome.survival:
        return _censored(plain, outcome.survival)
    return replace(plain, type="ratio", denominator=outcome.per) if outcome.per else plain


def _censored(plain: OutcomeAxis, survival: Survival) -> OutcomeAxis:
    event, is_risk = phrases.event_name(survival), survival.measure == "risk"
    return replace(
        plain,
        type="risk" if is_risk else "time",
        subject=f"the {'risk' if is_risk else 'time free'} of {event}",
        event=event,
        horizon=survival.horizon,
        has_competing=bool(survival.competing),
        notes=phrases.survival_notes(survival),
    )


def _design_axis(treatment: Treatment | None, outcome: str) -> DesignAxis:
    if treatment is None:
        return DesignAxis(type="none", has_observed_means=False)
    names = {label: arm_name(treatment, label) for label in treatment.labels}
    arms = DesignAxis(
        type="arms", column=treatment.column, labels=treatment.labels, arm_names=names
    )
    if treatment.population != "all":
        return _on_population(arms, treatment.population)
    if treatment.taken:
        return _instrument(arms, treatment.taken, outcome)
    if treatment.doses:
        return _dose(arms, treatment.doses)
    return _did(arms, treatment.panel, outcome) if treatment.panel else arms


def _on_population(arms: DesignAxis, population: Population) -> DesignAxis:
    whom = " among the treated"
    note = "Each effect is on its group's treated rows, and the controls are weighted to match."
    if len(arms.labels) > 2:
        note = (
            f"Each effect is on the rows of its group that got any arm but {arms.control}. Every "
            "arm is weighted to be like them."
        )
    if population == "overlap":
        whom = f" among rows that could have had {'any' if len(arms.labels) > 2 else 'either'} arm"
        note = (
            "Effects use overlap weights: rows with even chances of the arms count most, and rows "
            "whose arm was all but certain hardly at all."
        )
    note += " No gain curve is drawn, since that is of treating all rows."
    return replace(arms, population=whom, is_of_all_rows=False, notes=[note])


def _instrument(offers: DesignAxis, taken: Treatment, outcome: str) -> DesignAxis:
    return replace(
        offers,
        type="instrument",
        column=taken.column,
        agent=arm_name(taken, taken.treated),
        population=f" among those who take it because of {offers.cause(offers.labels[1])}",
        about_arms=[f"The arms are those of {offers.column}, whatever was taken."],
        notes=[
            f"The effects assume that {offers.column} changes {outcome} only through "
            f"{taken.column}, and turns no one away from it."
        ],
    )


def _dose(halves: DesignAxis, doses: Doses) -> DesignAxis:
    return replace(
        halves,
        type="dose",
        on_one_curve=doses.explained or (),
        agent=f"one more unit of {halves.column}",
        about_arms=[f"The arms are the doses below {doses.mean:,.3g}, and the rest."],
        notes=[
            f"The effects are slopes over doses from {doses.low:,.6g} to {doses.high:,.6g}. The "
            f"higher doses are those from the mean, {doses.mean:,.3g}."
        ],
    )


def _did(arms: DesignAxis, panel: Panel, outcome: str) -> DesignAxis:
    return replace(
        arms,
        type="did",
        agent=f"the treatment ({arms.column})" if panel.unit else "",
        population=" among the treated, by difference in differences",
        observed="the change in ",
        # Cohorts change over different periods, as do units with gaps. People are seen only once.
        has_observed_means=panel.cohorts <= 1 and not (panel.with_gaps or panel.cross_sections),
        lags=panel.lags,
        subgroup_lags=[each.lags for each in panel.subgroups or ()],
        reference_lag=-1 - (panel.anticipation or 0),
        notes=phrases.panel_notes(panel, outcome),
    )
