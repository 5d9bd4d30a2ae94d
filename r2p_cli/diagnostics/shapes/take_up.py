"""A treatment that people chose to take, beside the arm that they were assigned."""

from collections.abc import Iterator

import numpy as np

from r2p_cli.arrays import Floats, Mask
from r2p_cli.diagnostics.shapes.columns import Columns, slope_z
from r2p_cli.findings import Finding, Fix, Reading
from r2p_cli.study import labels
from r2p_cli.study.covariates.facts import copies

CROSSED_OVER = 0.02  # of the treated had no offer; so few may be slips of the records
LEAST_SIDE = 0.05  # of the rows: without the offer, and with it but untreated
# Of the share treated, between the two values. With crossing both ways, a trait that steers the
# treatment looks just like an offer, but few traits move it by half.
TELLING_GAP, NOTABLE_GAP = 0.5, 0.25
STEERS_Z, BALANCED_Z = 4.0, 2.0  # a clear imbalance among 100 columns, and none to speak of


def assigned_arm(columns: Columns) -> Iterator[Finding]:
    study = columns.study
    if study.coding.arms != 2 or study.roles.propensity or not study.coding.kind.supports.arm_means:
        return
    treated, found = columns.treated, []
    for name in columns.unanswered:
        if (codes := columns.groups.get(name)) is not None and codes.max() == 1:
            rates = np.bincount(codes, treated) / np.bincount(codes)
            offered = codes == rates.argmax()
            if min(np.mean(~offered), np.mean(offered & (treated == 0))) >= LEAST_SIDE:
                found.append(
                    (float(np.ptp(rates)), float(np.mean(~offered[treated == 1])), name, offered)
                )
    for gap, crossed, name, offered in sorted(found, key=lambda each: -each[0]):
        is_one_sided = crossed <= CROSSED_OVER and slope_z(1 * offered, treated) > STEERS_Z
        if not is_one_sided and gap < NOTABLE_GAP:
            continue
        # An assigned arm is balanced in the columns that steer take-up. A confounder seldom is.
        steering = _imbalance_where_steered(columns, name, offered)
        is_drawn = bool(steering) and max(steering) < BALANCED_Z
        if study.design == "randomized" or name not in study.covariates.names:
            # A factor of a factorial looks like an offer too, so overruling the user takes more.
            fits = is_one_sided and is_drawn
        else:
            fits = is_one_sided or not steering or float(np.median(steering)) < BALANCED_Z
        if fits and name not in copies(study):
            is_grave = (is_one_sided or gap >= TELLING_GAP) and not columns.is_dismissed(name)
            yield _finding(columns, name, offered, is_grave)


def _imbalance_where_steered(columns: Columns, name: str, offered: Mask) -> list[float]:
    treated, cluster = columns.treated, columns.study.sample.cluster
    return [
        abs(slope_z(values, 1 * offered, cluster))
        for other, values in _numbers(columns)
        if other != name and abs(slope_z(values, treated, cluster)) > STEERS_Z
    ]


def _numbers(columns: Columns) -> Iterator[tuple[str, Floats]]:
    """Those that vary within both arms: the others are parts of the treatment."""
    study = columns.study
    for column, values in zip(study.columns, study.sample.features.values.T, strict=True):
        filled = np.nan_to_num(values if column.levels is None else 1.0 * (values == 0))
        if min(np.ptp(filled[columns.treated == arm]) for arm in (0, 1)) > 0:
            yield column.name, filled


def _finding(columns: Columns, name: str, offered: Mask, is_grave: bool) -> Finding:
    treatment, treated = str(columns.study.roles.treatment), columns.treated
    label = labels.label(columns.cells[name][int(offered.argmax())])
    offer = Fix(treatment=name, treated=label, design="randomized", exclude=(treatment,))
    readings = [
        Reading("If that arm was drawn at random, this gives the effect of the offer", offer),
        Reading(
            "If so, and it acts only through take-up, this gives the effect of taking it",
            Fix(instrument=name, design="randomized"),
        ),
        Reading("If it is an ordinary trait from before the treatment", Fix(keep=(name,))),
    ]
    if columns.study.design == "auto":
        readings.append(
            Reading(f"If {treatment!r} itself was drawn at random", Fix(design="randomized"))
        )
    return Finding(
        "take_up",
        f"{treated[offered].mean():.0%} of the rows with {name!r} = {label} are treated, and "
        f"{treated[~offered].mean():.0%} of the rest, as if {name!r} were the arm that was "
        f"assigned and {treatment!r} its take-up. Those who take up an offer differ from those "
        "who do not, and no adjustment mends that: name the assigned arm with --instrument, or "
        "make it the treatment.",
        is_grave,
        tuple(readings) if is_grave else (),
    )
