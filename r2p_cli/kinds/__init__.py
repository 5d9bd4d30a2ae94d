"""A module for each kind of study. This one says which kind a fit or a saved model is of."""

from r2p_cli.errors import InputError
from r2p_cli.kinds.base import Kind
from r2p_cli.kinds.dose import Dose
from r2p_cli.kinds.instrument import Instrument
from r2p_cli.kinds.panel import DifferenceInDifferences
from r2p_cli.kinds.plain import Plain
from r2p_cli.kinds.ratio import Ratio
from r2p_cli.kinds.survival import CensoredTime
from r2p_cli.kinds.untreated import check_untreated, untreated
from r2p_cli.model.records import FittedModel
from r2p_cli.options import FitOptions

# Besides Plain, which no flag selects.
KINDS: list[type[Kind]] = [DifferenceInDifferences, Dose, Instrument, CensoredTime, Ratio]


def kind_for(options: FitOptions) -> Kind:
    kind, *others = [each() for each in KINDS if each.is_asked(options)] or [Plain()]
    for other in others:
        raise InputError(f"r2p cannot combine {kind.title} with {other.title}. Drop one of them.")
    if flag := options.first_given(*kind.refuses):
        raise InputError(f"{flag} does not apply to {kind.title}. Drop one of them.")
    for each in KINDS:
        if not isinstance(kind, each) and (flag := options.first_given(*each.flags)):
            raise InputError(f"{flag} applies only to {each.title}.")
    if options.no_treatment:
        check_untreated(options)
    return untreated(kind) if options.no_treatment else kind


def kind_of(model: FittedModel) -> Kind:
    kind = next((each for each in KINDS if each.made(model)), Plain)()
    return kind if model.treatment else untreated(kind)
