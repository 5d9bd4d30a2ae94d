"""The fitted model as typed records. Its JSON, its validation and its schema come from these."""

from typing import Annotated, Literal

from msgspec import UNSET, Meta, Struct, UnsetType, field

from r2p_cli.errors import Notice
from r2p_cli.model.rules import Condition
from r2p_cli.tables.options import Kind

# Bounded so that a report's squares and products stay finite.
Number = Annotated[float, Meta(ge=-1e150, le=1e150)]
Size = Annotated[float, Meta(ge=0, le=1e150)]
Share = Annotated[float, Meta(ge=0, le=1)]
Count = Annotated[int, Meta(ge=0, le=10**15)]
Positive = Annotated[int, Meta(ge=1, le=10**15)]
Direction = Literal["raises", "lowers", "unclear"]


class Treatment(Struct):
    column: str
    treated: str
    control: str


class Outcome(Struct):
    column: str
    binary: bool
    event: str | None
    non_event: str | None


class Interval(Struct):
    estimate: Number
    low: Number
    high: Number


class Effect(Interval):
    """Without a treatment, a mean outcome."""

    std_error: Size
    degrees_of_freedom: Annotated[float, Meta(gt=0)]
    direction: Direction | None


class Heterogeneity(Struct):
    """The test that the subgroups differ."""

    p_value: Share | None
    confirmed: bool
    detectable_difference: Size | None


class Arm(Struct):
    n: Count
    held_out: Count
    mean: Number
    quantile: Size
    miss_rate: Share
    calibration_size: Size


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


class Subgroup(Struct):
    """`discovery_estimate` is optimistic: for choosing, never for reporting."""

    id: Positive
    rule: str
    conditions: list[Condition]
    n: Positive
    effect: Effect
    discovery_estimate: Number
    arms: dict[str, Arm]
    individual: Individual


class TreeNode(Struct):
    condition: Condition | None
    n: Count
    children: Annotated[list[Count], Meta(max_length=2)]
    subgroup: Count | None
    p_value: Share | None
    confirmed: bool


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


class FitRows(RowCounts):
    discovery: Count
    held_out: Count
    streamed: bool
    files: Positive | UnsetType = UNSET


class Column(Struct):
    name: str
    kind: Kind
    levels: Annotated[list[str], Meta(max_length=254)] | None
    range: tuple[int | float, int | float] | None
    familiar_share: Share


class LeftOut(Struct):
    column: str
    reason: str


class Assignment(Struct):
    """`by_cluster`: the propensities follow each cluster's own share treated."""

    method: Literal["random", "known", "column", "estimated"]
    column: str | None
    p_value: Share | None
    by_cluster: bool
    treated_share: Share
    poor_overlap_share: Share


class Clusters(Struct):
    column: str
    count: Positive
    effective_count: Annotated[float, Meta(ge=1, le=1e15)]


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


class ColumnUse(Struct):
    name: str
    share: Share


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


class FittedModel(Struct, dict=True):
    """Subgroups and their effects. Readers must ignore fields that they do not know."""

    format_version: Literal[1]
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
    checksum: str = ""

    @property
    def rules(self) -> list[list[Condition]]:
        return [subgroup.conditions for subgroup in self.subgroups]


def arm_keys(arms: int) -> tuple[str, ...]:
    """How `Subgroup.arms` names the arms, in the order of their numbers."""
    return ("control", "treated") if arms == 2 else ("all",)
