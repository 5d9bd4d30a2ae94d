"""Values of the outcome that can turn the answer round: codes, blanks, and what a cap cuts."""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from r2p_cli.arrays import Floats, Ints, Mask
from r2p_cli.diagnostics.attrition import loss_gap_z
from r2p_cli.diagnostics.shapes.columns import slope_z
from r2p_cli.errors import Notice
from r2p_cli.findings import Finding, Fix, Reading
from r2p_cli.model.records import Effect
from r2p_cli.study.passes.capping import Excess
from r2p_cli.study.study import Experiment
from r2p_cli.tables.faults import quoted
from r2p_cli.tables.formats.codebook import ValueLabel
from r2p_cli.tables.where import is_filled

# As surveys write "don't know" and "refused": below 0, or as high as so many digits go.
_CODE = re.compile(r"-\d+|9*[6-9]|([678])\1+")
MOST_POINTS, MOST_CODES = 11, 4  # a scale of 0 to 10
# Rows on each side of a gap. The sparse tail of a count has gaps too, but never between such heaps.
HEAPED = 8
MOST_CODED = 0.4  # of the rows. More are likelier a value that is meant
MOVES = 0.5  # standard errors, or shares of one: a bias of that lowers the coverage to 92%
MOSTLY_BLANK = 0.5
NEAR_ZERO = 0.25  # of the median: amounts come that close to 0, and scores or weights do not
SHOWN_Z = 1.8  # the report may say "raises" or "lowers" from about here, once it has adjusted
CLEAR_Z = 2.5  # about 1% of the experiments in which nothing differs


def missing_code(study: Experiment) -> Iterator[Finding]:
    if study.coding.outcome.binary:
        return
    far, values = _far_code(study), study.units.values
    if codes := far or (_apart_from_scale(values) if study.coding.outcome.is_amount else []):
        words = tuple(f"{code:.0f}" for code in codes)
        has = f"the value {words[0]}" if len(words) == 1 else f"the values {' and '.join(words)}"
        flags = " ".join(f"--na {word}" for word in words)
        is_grave = bool(far) or _moves_effect(study, np.isin(values, codes))
        yield Finding(
            "missing_code",
            f"The outcome {study.roles.outcome!r} has {has}, "
            f"{'far from all others' if far else 'apart from its scale'}, "
            "as a code for a missing answer would be. It was averaged as a number, which "
            f"{'can turn the effect round' if is_grave else 'hardly moves the effect here'}. If it "
            f"means missing, pass {flags}.",
            is_grave,
            (Reading("If it means missing, in every column", Fix(na=words)),) * is_grave,
        )


def _far_code(study: Experiment) -> list[float]:
    """A value such as -999 that lies far from all others is how many programs write "missing"."""
    values, tally = study.units.values, study.tally.pooled(study.coding.keys)
    for end in (tally.low, tally.high):
        if not re.fullmatch(r"-?9+[89]\.0", repr(end)):
            continue
        # Its neighbours are codes too: 997, 998 and 999 are three reasons for no answer.
        is_code = (np.abs(values - end) < MOST_CODES) & (values % 1 == 0)
        rest, codes = values[~is_code], sorted({end, *values[is_code].tolist()})
        is_usual = abs(end) % 10 == 9 or is_code.sum() >= HEAPED
        if is_usual and len(rest) and np.abs(rest[:, None] - codes).min() > np.ptp(rest):
            return codes
    return []


def _apart_from_scale(values: Floats) -> list[float]:
    """The scale is the run of whole numbers, with none skipped, that holds most of the rows."""
    if len(np.unique(values[:500])) > MOST_POINTS + MOST_CODES:
        return []
    points, counts = np.unique(values, return_counts=True)
    run = np.append(0, np.diff(points) != 1).cumsum()
    inside = run == np.bincount(run, counts).argmax()
    codes, scale = points[~inside], np.flatnonzero(inside)
    if (points % 1).any() or not (2 <= len(scale) <= MOST_POINTS and 0 < len(codes) <= MOST_CODES):
        return []
    # A wide gap speaks for itself, however few rows are at the scale's end.
    gap = np.abs(codes[:, None] - points[scale]).min()
    edge = counts[scale[-1] if codes.max() > points[scale[-1]] else scale[0]]
    is_heaped = counts[~inside].max() >= HEAPED and (edge >= HEAPED or gap > len(scale))
    are_codes = all(_CODE.fullmatch(f"{code:.0f}") for code in codes)
    # A small trial may skip one grade below 6 or 7, and a scale from -2 to 2 may have no middle.
    is_own = (gap == 2 and 0 < codes.min() <= codes.max() < 8) or set(points) == set(-points)
    is_few = counts[~inside].sum() <= MOST_CODED * len(values)
    return codes.tolist() if is_heaped and are_codes and is_few and not is_own else []


def _moves_effect(study: Experiment, is_code: Mask) -> bool:
    """Or its standard error. Without a treatment, the mean itself is moved."""
    values, arm = study.units.values, study.units.arm
    if study.coding.arms == 1 or len(np.unique(arm[~is_code])) < study.coding.arms:
        return True
    both = [_differences(values[rows], arm[rows]) for rows in (slice(None), ~is_code)]
    (with_codes, wider), (without, error) = both
    return bool(np.maximum(np.abs(with_codes - without), wider - error).max() > MOVES * error.min())


def _differences(values: Floats, arm: Ints) -> tuple[Floats, Floats]:
    rows = np.bincount(arm)
    means = np.bincount(arm, values) / rows
    variances = np.bincount(arm, (values - means[arm]) ** 2) / rows**2
    return means[1:] - means[0], np.sqrt(variances[1:] + variances[0])


def blank_zeros(study: Experiment) -> Iterator[Finding]:
    """A left join leaves blank those who bought nothing."""
    outcome, tally = study.coding.outcome, study.tally.pooled(study.coding.keys)
    blank = 1 - tally.with_outcome / tally.rows
    if outcome.binary or outcome.survival or blank < MOSTLY_BLANK:
        return
    if 0 < tally.low <= max(NEAR_ZERO * float(np.median(study.units.values)), 1):
        is_uneven = abs(loss_gap_z(study)) > CLEAR_Z
        is_grave = is_uneven or _zeros_change_the_verdict(study)
        readings = (
            Reading("If a blank means 0", Fix(fill="0")),
            Reading("If it means unknown", Fix(where=is_filled(outcome.column))),
        )
        yield Finding(
            "blank_outcome",
            f"{outcome.column!r} is blank in {blank:.0%} of the rows and never 0, so its blanks "
            "may be zeros. The effects are of the other rows alone"
            f"{', whose share differs between the arms' * is_uneven}. If a blank means 0, pass "
            "--fill 0.",
            is_grave,
            # Where the arms lose different shares, no flag mends blanks that are unknown.
            readings[: 1 if is_uneven else 2] if is_grave else (),
        )


def _zeros_change_the_verdict(study: Experiment) -> bool:
    """Whether a difference that is clear without the blanks is not so with them, or turns round."""
    arms = [study.tally.arms[key] for key in study.coding.keys]
    total, squares, used, every = np.array([(a.total, a.squares, a.used, a.rows) for a in arms]).T
    verdicts = []
    for rows in (used, every):
        means = total / rows
        variances = np.maximum(squares / rows - means**2, 0) / rows
        gaps = means[1:] - means[0]
        verdicts.append(np.sign(gaps) * (gaps**2 > SHOWN_Z**2 * (variances[1:] + variances[0])))
    return bool(((verdicts[0] != 0) & (verdicts[0] != verdicts[1])).any())


def heavy_cap(study: Experiment, excess: Excess | None, overall: Effect) -> Iterator[Finding]:
    """A cap is for noise. It makes the answer where it cuts clearly more from one arm."""
    outcome = study.coding.outcome
    if not (excess and study.coding.treatment and study.coding.kind.supports.arm_means):
        return
    effects, (gaps, errors) = overall.by_arm(study.coding.labels), excess.gaps()
    is_clear = np.abs(gaps) >= CLEAR_Z * errors
    least = [max(own.std_error, abs(own.estimate) / 2) for own in effects]
    if (
        per := study.units.per
    ) is not None:  # the arm with the larger denominators is cut more, whatever its ratio
        is_clear |= abs(slope_z(per, np.sign(study.units.arm))) >= CLEAR_Z
        least = [MOVES * own.std_error for own in effects]
    if not (is_clear & (np.abs(gaps) >= least)).any():
        return
    share = excess.over.sum() / excess.nonzero.sum()
    only = f" Only the numerator was cut, and not {outcome.per!r}." if outcome.per else ""
    yield Finding(
        "heavy_cap",
        f"The cap cuts {excess.record.total:.0%} of the total of {outcome.column!r}, in "
        f"{share:.0%} of the rows where it is not 0, and more in one arm.{only} That "
        "passes for an effect, or hides one.",
        True,
        (Reading("If the large values are real", Fix(without=("cap",)), "refitted"),),
    )


def labelled_scales(scales: Mapping[str, Sequence[ValueLabel]]) -> Iterator[Notice]:
    """Only the labels show whether the codes have an order, and which way it runs."""
    for column, points in scales.items():
        shown = [f"{each.code} = {quoted(each.label)}" for each in points]
        if len(shown) > MOST_POINTS:
            shown[2:-MOST_CODES] = ["..."]
        if shown:
            yield Notice(
                "labelled_scale",
                f"{column!r} was read as a scale, by its codes: {', '.join(shown)}. Give any that "
                "is no answer to --na. If the labels have no order, its mean says nothing: count "
                "one of them with --event.",
            )
