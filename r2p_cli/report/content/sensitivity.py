"""How strong a hidden confounder would have to be, in a sentence for each treated arm."""

from r2p_cli.model.records import FittedModel, Sensitivity


def sensitivity_sentences(model: FittedModel) -> list[str]:
    if not (found := model.sensitivity):
        return []
    if not found.arms:
        return [_sentence(found, "the overall effect")]
    cause = model.estimand.design.cause
    return [_sentence(own, f"the effect of {cause(label)}") for label, own in found.arms.items()]


def _sentence(found: Sensitivity, effect: str) -> str:
    text = (
        f"To undo {effect}, a hidden confounder would have to explain "
        f"{_share(found.robustness_value)} of the remaining variation in both the treatment and "
        "the outcome"
    )
    if gap := found.gap:
        first, second = gap.subgroups
        text += f", and to undo the gap between subgroups {first} and {second}, "
        text += _share(gap.robustness_value)
    if not (known := found.benchmark):
        return f"{text}; no covariate was measured to compare that with."
    strongest = f"the strongest measured covariate, {known.column},"
    return f"{text}; on that scale {strongest} has {_share(known.strength)}."


def _share(share: float) -> str:
    if share < 0.001:
        return "under 0.1%"
    return f"{share:.1%}" if share < 0.0995 else f"{share:.0%}"
