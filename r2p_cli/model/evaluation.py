"""What `r2p evaluate` finds, as typed records."""

from functools import cached_property

from msgspec import UNSET, Struct, UnsetType

from r2p_cli.errors import Notice
from r2p_cli.model.estimand import Estimand
from r2p_cli.model.records import (
    Also,
    Attrition,
    Effect,
    GainPoint,
    Gains,
    Outcome,
    RowCounts,
    Treatment,
)
from r2p_cli.tables.options import Selection


class EffectCheck(Struct):
    old: Effect
    new: Effect | None
    p_value: float | None
    changed: bool


class ShareCheck(Struct):
    old: float
    new: float
    p_value: float
    changed: bool


class CoverageCheck(Struct):
    expected: float
    observed: float
    p_value: float
    changed: bool


class SubgroupCheck(Struct):
    id: int
    rule: str
    n: int
    effect: EffectCheck
    share: ShareCheck
    coverage: CoverageCheck | None

    @property
    def changes(self) -> list[str]:
        tests = ("effect", "share", "coverage")
        return [name for name in tests if (test := getattr(self, name)) and test.changed]


class AlsoCheck(Also, kw_only=True):
    """As measured on the new rows. It has no say in whether the result holds."""

    old: Also


class NewRows(RowCounts, kw_only=True):
    unmatched: int


class SubgroupTruth(Struct):
    id: int
    n: int
    mean: float
    variance: float
    coverage: float | None


class Truth(Struct):
    column: str
    v_across: float
    v_in: float
    v_in_normalized: float | None
    overlap: float
    root_pehe: float | None
    width: float
    coverage: float | None
    subgroups: list[SubgroupTruth]


class Evaluation(Struct, kw_only=True, dict=True):
    """Simulated rows may have true effects and no experiment: `holds` is then null."""

    treatment: Treatment | None
    outcome: Outcome
    alpha: float
    holds: bool | None = None
    rows: NewRows | None = None
    overall: EffectCheck | None = None
    subgroups: list[SubgroupCheck] = []
    truth: Truth | None = None
    attrition: list[Attrition] | UnsetType = UNSET
    warnings: list[Notice] = []
    also: list[AlsoCheck] | UnsetType = UNSET
    lower_is_better: bool | UnsetType = UNSET
    direction_was_given: bool | UnsetType = UNSET
    gain_curve: list[GainPoint] | UnsetType = UNSET  # of the first treated arm
    gains: list[Gains] | UnsetType = UNSET
    promised: list[Gains] | UnsetType = UNSET  # by the fit
    selection: Selection | UnsetType = UNSET

    @cached_property
    def estimand(self) -> Estimand:
        return Estimand.of(self.outcome, self.treatment)
