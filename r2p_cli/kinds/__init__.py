"""A module for each type of outcome and each design. This one says which a fit or a model has."""

from r2p_cli.axes.kind import Design, Kind, OutcomeType
from r2p_cli.conflicts import is_given
from r2p_cli.kinds.designs.arms import ByArm, NoTreatment
from r2p_cli.kinds.designs.dose import Dose
from r2p_cli.kinds.designs.instrument import Instrument
from r2p_cli.kinds.designs.panel import DifferenceInDifferences
from r2p_cli.kinds.outcomes.plain import Amount, Plain, Secondary
from r2p_cli.kinds.outcomes.ratio import Ratio
from r2p_cli.kinds.outcomes.survival import CensoredTime
from r2p_cli.model.records import FittedModel
from r2p_cli.options import FitOptions

# By their names in a model's estimand.
DESIGNS: dict[str, type[Design]] = {
    "did": DifferenceInDifferences,
    "dose": Dose,
    "instrument": Instrument,
    "none": NoTreatment,
    "arms": ByArm,
}


def kind_for(options: FitOptions) -> Kind:
    asked = (each for each in DESIGNS.values() if each.flag and is_given(options, each.flag))
    design = next(asked, ByArm)()
    return Kind(_outcome_type(design, bool(options.status), bool(options.per)), design)


def kind_of(model: FittedModel) -> Kind:
    design, outcome = DESIGNS[model.estimand.design.type](), model.estimand.outcome
    return Kind(_outcome_type(design, outcome.is_censored, outcome.type == "ratio"), design)


def secondary_type(design: Design) -> OutcomeType:
    """Of an outcome in --also. A change is no rate, whatever the last period holds."""
    return Secondary(has_rates=not isinstance(design, DifferenceInDifferences))


def _outcome_type(design: Design, is_censored: bool, is_ratio: bool) -> OutcomeType:
    if is_censored or is_ratio:
        return CensoredTime() if is_censored else Ratio()
    return Amount(design.flag) if isinstance(design, DifferenceInDifferences) else Plain()
