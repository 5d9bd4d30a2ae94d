"""Which arm is best in each subgroup, and whether the data can tell."""

from r2p_cli.inference.decisions import value
from r2p_cli.inference.decisions.allocation import Allotment
from r2p_cli.inference.decisions.student import critical_value
from r2p_cli.inference.decisions.terms import Terms
from r2p_cli.model.records import FittedModel


def best_arms(model: FittedModel, terms: Terms) -> list[list[str]]:
    """For each subgroup, the arm that looks best net of its bar, then those that it may not beat.

    To be the best it must beat every other, which needs no correction for their number.
    """
    found = []
    for at, net in enumerate(value.less_bars(model, terms, value.benefits(model, terms))):
        top, *_ = ranked = sorted(range(len(net)), key=lambda arm: -net[arm])
        critical = critical_value(model.settings.alpha, value.degrees_of_freedom(model, at))
        errors = {
            arm: value.std_error(model, {at: value.gap(Allotment(top), Allotment(arm))})
            for arm in ranked
        }
        close = [arm for arm in ranked if net[top] - net[arm] <= critical * errors[arm]]
        found.append([model.labels[arm] for arm in close])
    return found


def clear_best_arms(model: FittedModel, terms: Terms | None = None) -> list[str | None]:
    """For each subgroup, its best arm, or None where the data cannot tell."""
    return [own[0] if len(own) == 1 else None for own in best_arms(model, terms or Terms())]
