"""The fitted model as typed records. Its JSON, its validation and its schema come from these.

A field that defaults to UNSET is absent from older files, or from those that it does not apply to.
The rest of the package imports all records from here, also those in `variables.py`.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Annotated, Literal

from msgspec import UNSET, Meta, Struct, UnsetType, field

from r2p_cli.errors import Notice
from r2p_cli.model.estimand import Estimand
from r2p_cli.model.labels import is_number
from r2p_cli.model.rules import Bound, Condition
from r2p_cli.model.variables import (
    Count,
    Interval,
    Number,
    Outcome,
    Positive,
    Share,
    Size,
    Treatment,
)
from r2p_cli.model.variables import Counts as Counts
from r2p_cli.model.variables import Doses as Doses
from r2p_cli.model.variables import Lag as Lag
from r2p_cli.model.variables import Panel as Panel
from r2p_cli.model.variables import Survival as Survival
from r2p_cli.tables.options import ColumnKind, Selection, Stored, Written

Direction = Literal["raises", "lowers", "unclear"]
FormatVersion = Literal[1, 2, 3, 4, 5]
ForestScale = Literal["absolute", "hazard", "odds"]
Grower = Literal["tests", "estimator", "paper"]

CURVE_STEPS = 100  # from 0 to the horizon: finer than a page can show
CURVE_TICKS = 4  # the steps that get a label, and numbers at risk


class RatioInterval(Struct):
    """Treated over control. Null is infinite.

    With no events among the treated, `estimate` and `low` are 0. With none among the controls,
    `estimate` and `high` are null.
    """

    estimate: Size | None
    low: Size
    high: Size | None


class Shrunken(Interval):
    """Drawn towards the other groups of its column: a difference, or a hazard or odds ratio."""

    scale: ForestScale


class HazardChange(Struct):
    """The hazard ratios up to the median time of an event, and after it."""

    time: Size
    before: RatioInterval
    after: RatioInterval
    p_value: Share


class Effect(Interval):
    """Without a treatment, a mean outcome."""

    std_error: Size
    degrees_of_freedom: Annotated[float, Meta(gt=0)]
    direction: Direction | None
    control_mean: Number | UnsetType = UNSET
    treated_mean: Number | UnsetType = UNSET
    relative: Interval | None | UnsetType = UNSET  # treated over control
    # As a Cox or a logistic model gives it in these rows. Null where they say nothing of it.
    hazard_ratio: RatioInterval | None | UnsetType = UNSET
    odds_ratio: RatioInterval | None | UnsetType = UNSET
    hazard_change: HazardChange | UnsetType = UNSET  # overall, if plainly not proportional
    # By arm, the control first, of the overall effect and a subgroup's. A `Group` has its own.
    rows: list[Count] | UnsetType = UNSET
    events: list[Count] | UnsetType = UNSET
    effects: "dict[str, Effect] | UnsetType" = UNSET
    offer: Interval | UnsetType = UNSET  # an instrument's effect on the outcome
    take_up: Interval | UnsetType = UNSET  # and on the share treated
    interaction: Interval | UnsetType = UNSET  # of a joint arm, beyond its single arms' sum
    shrunken: Shrunken | UnsetType = UNSET  # in a group of --by

    @property
    def ratio(self) -> RatioInterval | None:
        """The hazard or the odds ratio, whichever its outcome has."""
        return self.hazard_ratio or self.odds_ratio or None

    def by_arm(self, labels: tuple[str, ...]) -> "list[Effect]":
        """In the order of `labels`, whose first is the control."""
        return [self.effects.get(label, self) for label in labels[1:]] if self.effects else [self]

    def named(self, labels: tuple[str, ...]) -> "dict[str, Effect]":
        """By the label of each treated arm, be there one or several."""
        return dict(zip(labels[1:] or ("",), self.by_arm(labels), strict=True))


class Heterogeneity(Struct):
    """The test that the subgroups differ."""

    p_value: Share | None
    confirmed: bool
    detectable_difference: Size | None
    relative_p_value: Share | None | UnsetType = UNSET  # that the subgroups' ratios differ
    ratio_p_value: Share | None | UnsetType = UNSET  # or their hazard or odds ratios
    corrected_ratio_p_value: Share | None | UnsetType = UNSET  # that, allowing for the search
    too_small: bool | UnsetType = UNSET  # the effect varies, but too little for a rule


class Arm(Struct):
    n: Count
    held_out: Count
    mean: Number
    quantile: Size | None = None
    miss_rate: Share | None = None
    calibration_size: Size | None = None
    survival_curve: list[Share] | UnsetType = UNSET  # at even steps from 0 to the horizon
    at_risk: list[Count] | UnsetType = UNSET  # at 0, and after each quarter of the horizon


class Percentiles(Struct):
    p05: Number
    p25: Number
    p50: Number
    p75: Number
    p95: Number


class Individual(Struct):
    half_width: Size
    stated_coverage: Share
    guaranteed_coverage: Share | None
    spread: Percentiles


class NewTrial(Struct):
    """The rows that would confirm a subgroup, with 80% power. Null where no number would do."""

    arm: str
    rows_for_effect: Count | None  # all from the subgroup
    rows_for_difference: Count | None  # from it and the rest, in their present shares


class Subgroup(Struct):
    """`discovery_estimate` is optimistic: for choosing, never for reporting."""

    id: Positive
    rule: str
    conditions: list[Condition]
    n: Positive
    effect: Effect
    discovery_estimate: Number
    arms: dict[str, Arm]
    individual: Individual | None
    share: Share | UnsetType = UNSET  # of the weight, where rows have weights
    effects: dict[str, Effect] | UnsetType = UNSET
    best_arm: str | None | UnsetType = UNSET
    observed: Effect | UnsetType = UNSET  # before any correction for the search
    confirmed: bool | UnsetType = UNSET  # whether its rule is, where some splits had no test
    new_trial: NewTrial | UnsetType = UNSET


class Group(Struct):
    """`effect` is null where an arm has too few rows."""

    rule: str
    n: Count
    effect: Effect | None
    stands_out: bool | UnsetType = UNSET  # among many categories, allowing for their number
    rows: list[Count] | UnsetType = UNSET  # by arm, the control first
    events: list[Count] | UnsetType = UNSET


class By(Struct):
    column: str
    p_value: Share | None
    groups: list[Group]
    ratio_p_value: Share | None | UnsetType = UNSET  # that the hazard or odds ratios differ


class GroupBound(Struct):
    """`estimate` exaggerates, since the group was chosen for it."""

    bound: Number
    rule: str
    share: Share
    estimate: Number


class GroupBounds(Struct):
    """On the effect in every large group that one column defines, with the groups that set them."""

    arm: str
    lowest: GroupBound
    highest: GroupBound


class Also(Struct):
    """Another outcome, in the same subgroups. An effect is null where too few rows have a value.

    The subgroups' directions allow for the number of such outcomes, subgroups and arms.
    """

    outcome: str
    overall: Effect | None
    subgroups: list[Effect | None]
    event: str | None  # of a yes/no outcome
    missing: Count
    uneven_missing: bool  # whether the arms differ in that
    flagged: list[Positive] = []  # the subgroups where one arm clearly moves this and the main one
    not_adjusted: list[str] | UnsetType = UNSET  # beyond the main outcome's: they restate this one

    def moves_with(
        self, main: Sequence[Effect | None], labels: tuple[str, ...]
    ) -> Iterator[tuple[int, str, Effect, Effect]]:
        """Each subgroup and arm that is to be flagged, with its main effect and this one."""
        for number, (first, second) in enumerate(zip(main, self.subgroups, strict=True), 1):
            if first and second and labels:
                arms = zip(labels[1:], first.by_arm(labels), second.by_arm(labels), strict=True)
                for arm, one, other in arms:
                    if "unclear" not in (one.direction, other.direction):
                        yield number, arm, one, other


class Modifier(Struct):
    column: str
    p_value: Share
    groups: list[Group] | UnsetType = UNSET  # along the strongest few


class GainPoint(Struct):
    """The gain per row of the table from treating this share, over treating no one."""

    share: Share
    rules: Interval  # in the order of the subgroups' effects
    ranking: Interval | None  # in that of the rows' own. Null without the estimator


class Fifth(Struct):
    """Of the rows, by their predicted effects. Ties or too few rows make fewer, larger ones."""

    share: Share
    predicted: Number
    measured: Interval


GainCurve = Annotated[list[GainPoint], Meta(min_length=1)]


class Gains(Struct):
    """Of one treated arm. An area lies between a curve and that of a random order."""

    arm: str
    raising: GainCurve  # the rise in the outcome, highest effects first
    lowering: GainCurve  # its fall, lowest effects first
    rules_area: Interval
    ranking_area: Interval | None = None
    p_value: Share | None = None  # that the ranking is no better than a random order
    fifths: list[Fifth] = []  # highest first

    def curve(self, lower_is_better: bool) -> list[GainPoint]:
        return self.lowering if lower_is_better else self.raising


class Cutoffs(Struct):
    """The distribution function of `effect` over the fitted rows, as points to join by lines.

    An effect that many rows share appears twice: with the share below it, and that up to it.
    """

    effects: Annotated[list[Number], Meta(min_length=1)]
    shares: list[Share]


class Balance(Struct):
    """The arms' means of a covariate, or their shares of one of its values."""

    column: str
    value: str | None
    means: list[Number] | None
    standardized_difference: Number


class CutRange(Struct):
    """The thresholds that the rows allow. Of a column of bands, the first band over the cut."""

    low: Bound
    high: Bound


class ColumnUse(Struct):
    name: str
    share: Share


class ColumnSupport(Struct):
    """`share` is that of resamples in which a split's column beats all that no rule uses."""

    p_value: Share  # of that column alone, corrected for all
    share: Share
    alternatives: list[ColumnUse]


class TreeNode(Struct):
    condition: Condition | None
    n: Count
    children: Annotated[list[Count], Meta(max_length=2)]
    subgroup: Count | None
    p_value: Share | None
    confirmed: bool
    cut_range: CutRange | UnsetType = UNSET
    column_evidence: ColumnSupport | UnsetType = UNSET


class Intervals(Struct):
    """`caveats` say why the coverage of individual intervals is approximate."""

    method: str
    caveats: list[Notice]


class RowCounts(Struct):
    read: Count
    used: Positive
    other_arms: Count
    missing_treatment: Count
    missing_outcome: Count
    missing_design: Count
    outside_overlap: Count | UnsetType = UNSET


class FitRows(RowCounts, kw_only=True):
    discovery: Count
    held_out: Count
    streamed: bool
    files: Positive | UnsetType = UNSET
    filled: Count | UnsetType = UNSET  # blank outcomes


class TippingPoint(Struct):
    """Means of the missing outcomes at which the overall effect's interval would reach 0."""

    control_mean: Number
    treated_mean: Number


class EffectBounds(Struct):
    """Lee's bounds on the overall effect, and a confidence interval around both."""

    least: Number
    most: Number
    low: Number
    high: Number


class Attrition(Struct):
    """Of one arm. The last two are of a treated arm against the control."""

    arm: str
    rows: Positive
    missing: Count  # outcomes
    tipping_point: TippingPoint | None | UnsetType = UNSET  # null if no values could undo it
    bounds: EffectBounds | UnsetType = UNSET  # where the arms lose rows unevenly


class Capped(Struct):
    """The shares of the rows that a cap lowered, and of the outcome's total that it cut."""

    rows: Share
    total: Share


class Column(Struct):
    name: str
    kind: ColumnKind
    levels: Annotated[list[str], Meta(max_length=254)] | None
    range: tuple[int | float, int | float] | None
    familiar_share: Share
    # The cells that stood for a level, where the table did not always write it by that name.
    spellings: dict[str, Annotated[list[str], Meta(min_length=1)]] | UnsetType = UNSET
    written: Written | UnsetType = UNSET
    stored: Stored | UnsetType = UNSET  # with "bytes", the cells named above are in hexadecimal

    @property
    def same_numbers(self) -> tuple[str, str] | None:
        """Two categories that would merge if they were read as numbers, as 5.1 and 5.10 would."""
        first: dict[float, str] = {}
        for level in self.levels if self.levels and all(map(is_number, self.levels)) else ():
            if "." in level and (other := first.setdefault(float(level), level)) != level:
                return min(other, level), max(other, level)
        return None


class LeftOut(Struct):
    column: str
    reason: str
    evidence: str | UnsetType = UNSET


class Scope(Struct):
    """What became of the table's columns, beside those that r2p itself left out."""

    columns: Positive  # in the table
    named: list[str]  # the covariates that the user said came before the treatment
    not_adjusted: list[str]  # searched, but kept from the model of the outcome
    not_offered: list[LeftOut]  # by the user's flags


class Answer(Struct):
    """One way to settle a warning: what must be true, and the command that then applies."""

    premise: str
    command: str
    effect: Effect | None = None


class Question(Struct):
    code: str  # of the warning that asks it
    answers: list[Answer]


class StudyFile(Struct):
    name: str
    sha256: Annotated[str, Meta(pattern="^[0-9a-f]{64}$")]
    overridden: list[str]  # the flags that were given beside it
    other_data: bool | UnsetType = UNSET  # whether another table took the planned one's place


class Assignment(Struct):
    """`by_cluster`: the propensities follow each cluster's own share treated."""

    method: Literal["random", "known", "column", "estimated", "blocks"]
    column: str | None
    p_value: Share | None
    by_cluster: bool
    treated_share: Share
    poor_overlap_share: Share


class Benchmark(Struct):
    """A covariate's partial R squared with each, and the one share of both that is as strong."""

    column: str
    strength: Share
    treatment: Share
    outcome: Share


class GapSensitivity(Struct):
    robustness_value: Share
    subgroups: tuple[Positive, Positive]  # those whose effects lie furthest apart


class Sensitivity(Struct):
    """The share of what is left in both the treatment and the outcome that a hidden confounder
    must explain to bring the overall effect to 0. With several arms it is that of the first.
    """

    robustness_value: Share
    gap: GapSensitivity | None  # null unless subgroups were confirmed
    benchmark: Benchmark | None  # the strongest covariate
    arms: "dict[str, Sensitivity] | UnsetType" = UNSET


class Clusters(Struct):
    column: str
    count: Positive
    effective_count: Annotated[float, Meta(ge=1, le=1e15)]
    estimated: bool | UnsetType = UNSET  # both counts, where there are too many to list


class Blocks(Struct):
    column: str
    count: Positive  # of those that hold every arm
    set_aside: Count
    are_units: bool  # whether the standard errors take each as one draw
    crossed: list[str] | UnsetType = UNSET  # the columns, where `column` lists several

    @property
    def columns(self) -> list[str]:
        return self.crossed or [self.column]


class Part(Struct):
    """How much say one model has in a blend."""

    name: str
    baseline_weight: Number = 1.0
    effect_weight: Number = 1.0


class Estimator(Struct):
    name: str
    parts: list[Part]
    sha256: Annotated[str, Meta(pattern="^[0-9a-f]{64}$")] | None
    file: Annotated[str, Meta(pattern=r"^r2p-[0-9a-f]{16}\.estimator$")] | None
    pickled: bool


class Recurrence(Struct):
    id: Positive
    recurrence: Share


class Stability(Struct):
    refits: Count
    split_share: Share
    columns: list[ColumnUse]
    subgroups: list[Recurrence]


class Settings(Struct):
    """`lambda` and `beta` are null where splits go by the estimated effects' spread alone."""

    alpha: Annotated[float, Meta(gt=0, lt=1)]
    criterion: str
    lambda_: Share | None = field(name="lambda")
    beta: Share | None
    gamma: Number
    holdout: Share
    max_depth: Count
    max_subgroups: Count
    min_size: Count
    seed: Count
    design: Literal["auto", "randomized", "observational", "did"] | UnsetType = UNSET
    scale: Literal["absolute", "relative", "odds", "hazard"] | UnsetType = UNSET
    repeats: Count | UnsetType = UNSET  # of the cross-fitting
    grower: Grower | UnsetType = UNSET
    splits: Literal["confirmed", "useful"] | UnsetType = UNSET

    @property
    def is_absolute(self) -> bool:
        return self.scale in (UNSET, "absolute")


_OF_PANEL = ("baseline", "unit", "time")


class FittedModel(Struct, dict=True):
    """Subgroups and their effects. Readers must ignore fields that they do not know."""

    format_version: FormatVersion
    treatment: Treatment | None
    outcome: Outcome
    overall: Effect
    heterogeneity: Heterogeneity
    subgroups: Annotated[list[Subgroup], Meta(min_length=1, max_length=1024)]
    covariance: list[list[Annotated[float, Meta(ge=-1e300, le=1e300)]]]
    tree: Annotated[list[TreeNode], Meta(min_length=1, max_length=2047)]
    intervals: Intervals
    warnings: list[Notice]
    rows: FitRows
    columns: list[Column]
    left_out: list[LeftOut]
    assignment: Assignment | None
    cluster: Clusters | None
    na: list[str]
    estimator: Estimator
    stability: Stability | None
    settings: Settings
    versions: dict[str, str]
    unadjusted: Effect | None | UnsetType = UNSET
    overall_is_adjusted: bool | UnsetType = UNSET
    adjust: list[str] | UnsetType = UNSET
    modifiers: list[Modifier] | UnsetType = UNSET
    by: list[By] | UnsetType = UNSET
    by_risk: By | UnsetType = UNSET  # quarters of the predicted risk, the lowest first
    balance: list[Balance] | UnsetType = UNSET
    group_bounds: list[GroupBounds] | UnsetType = UNSET
    scope: Scope | UnsetType = UNSET
    questions: list[Question] | UnsetType = UNSET
    study: StudyFile | UnsetType = UNSET
    blocks: Blocks | UnsetType = UNSET
    also: list[Also] | UnsetType = UNSET
    gain_curve: list[GainPoint] | UnsetType = UNSET  # of the first treated arm
    gains: list[Gains] | UnsetType = UNSET
    cutoffs: Cutoffs | UnsetType = UNSET  # with two arms
    lower_is_better: bool | UnsetType = UNSET  # absent until the user says
    selection: Selection | UnsetType = UNSET
    capped: Capped | UnsetType = UNSET
    sensitivity: Sensitivity | UnsetType = UNSET  # of an observational study
    attrition: list[Attrition] | UnsetType = UNSET  # the control first
    init_command: str | UnsetType = UNSET  # which asks what the grave warnings leave open
    variable_labels: dict[str, str] | UnsetType = UNSET  # from a SAS, Stata or SPSS file
    checksum: str = ""

    @cached_property
    def estimand(self) -> Estimand:
        return Estimand.of(self.outcome, self.treatment)

    @property
    def labels(self) -> tuple[str, ...]:
        return self.treatment.labels if self.treatment else ()

    @property
    def roles(self) -> dict[str, str]:
        """The columns that had a part to play, by their flags."""
        outcome, arms = self.outcome, self.treatment
        names = {
            "outcome": outcome.column,
            "treatment": arms and (arms.taken or arms).column,
            "instrument": arms and arms.taken and arms.column,
            "cluster": self.cluster and self.cluster.column,
            "status": outcome.survival and outcome.survival.status,
            "entry": outcome.survival and outcome.survival.entry,
            "block": self.blocks and self.blocks.column,
            **{role: arms and arms.panel and getattr(arms.panel, role) for role in _OF_PANEL},
            "weights": outcome.weights,
            "per": outcome.per,
            "count": outcome.count and outcome.count.column,
            "propensity": self.assignment and self.assignment.column,
        }
        return {role: name for role, name in names.items() if name}

    @property
    def forest_scale(self) -> ForestScale:
        """What the forest plot draws: the outcome's ratio, if it has one."""
        effects = self.overall.by_arm(self.labels)
        if any(each.hazard_ratio for each in effects):
            return "hazard"
        return "odds" if any(each.odds_ratio for each in effects) else "absolute"

    def label_of(self, column: str) -> str:
        return (self.variable_labels or {}).get(column, column)

    @property
    def modelled(self) -> list[int]:
        """The columns that were adjusted for."""
        doubted = self.scope.not_adjusted if self.scope else []
        return [at for at, column in enumerate(self.columns) if column.name not in doubted]

    @property
    def oldest_format(self) -> FormatVersion:
        """A reader of any format before this one would misread the model, and so must refuse it."""
        panel = self.treatment and self.treatment.panel
        # An older `evaluate` would test it on the rows that --where left out, and say nothing.
        where = self.selection and self.selection.where
        if panel and (panel.anticipation or panel.cross_sections):
            return 5
        if self.outcome.fill is not UNSET or (panel and panel.never) or where or self._combines:
            return 5
        if self.settings.scale in ("odds", "hazard"):
            return 5
        # And it would measure all rows' effect, or take the blocks for lotteries.
        is_within = self.blocks and self.settings.design == "observational"
        if is_within or not self.estimand.design.is_of_all_rows:
            return 5
        if self.untested:
            return 4
        own = self.outcome.survival
        if (
            not self.estimand.design.compares_means
            or self.blocks
            or (own and (own.competing or own.entry))
        ):
            return 3
        is_plain = len(self.labels) <= 2 and self.outcome.is_plain
        return 1 if is_plain and self.settings.scale != "relative" else 2

    @property
    def _combines(self) -> bool:
        """Whether it joins what older readers know only apart, and would take for one of them."""
        outcome = self.outcome
        if self.estimand.design.compares_means:
            return bool(self.also and outcome.per)
        return bool(self.also or outcome.survival or outcome.per or outcome.count)

    @property
    def used_all_rows(self) -> bool:
        """Whether the same rows chose the subgroups and measured them."""
        return self.settings.holdout == 0

    @property
    def untested(self) -> list[int]:
        """The ids of the subgroups whose rules go on below the confirmed splits."""
        return [each.id for each in self.subgroups if each.confirmed is False]

    @property
    def shares(self) -> list[float]:
        sizes = [subgroup.share or subgroup.n for subgroup in self.subgroups]
        return [size / sum(sizes) for size in sizes]

    @property
    def rules(self) -> list[list[Condition]]:
        return [subgroup.conditions for subgroup in self.subgroups]


def arm_keys(labels: tuple[str, ...]) -> tuple[str, ...]:
    """How `Subgroup.arms` names the arms, in the order of their numbers."""
    return ("control", "treated") if len(labels) == 2 else labels or ("all",)
