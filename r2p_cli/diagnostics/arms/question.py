"""The question about the columns in which the arms differ, with each reading that the rows allow.

How loudly it is asked depends on what the user has said of them.
"""

from collections.abc import Collection, Iterator, Sequence
from functools import cached_property

import numpy as np

from r2p_cli.diagnostics.arms import order
from r2p_cli.diagnostics.arms.suspects import ArmCheck, Suspect
from r2p_cli.errors import named
from r2p_cli.findings import Finding, Fix, Reading

MOST_STEERED = 2  # readings, each of which takes a fit for its figure
MOST_BLOCKS = 200  # days, say. More dates are better smoothed by a model
IN_FULL_BLOCKS = 0.98  # of the rows: --block sets the rest aside
_LOST = "rows were lost, and no flag mends that"


class ArmQuestion:
    """The `lossy` columns are unbalanced by missing outcomes, which have a warning of their own."""

    def __init__(self, check: ArmCheck, lossy: Collection[str] = ()) -> None:
        self.check, self.study, self.lossy = check, check.study, lossy
        self.is_drawn = self.study.design == "randomized" or (
            self.study.design == "auto" and check.is_chance_known
        )

    @cached_property
    def earlier(self) -> list[Suspect]:
        """The covariates that the user named. Each is more than those before it account for."""
        found: list[Suspect] = []
        while own := [s for s in self._suspects(found) if s.standing == "before"]:
            found.append(max(own, key=lambda each: (each.hangs, each.is_clock)))
        return found

    @cached_property
    def others(self) -> list[Suspect]:
        return [each for each in self._suspects(self.earlier) if each.standing != "before"]

    @cached_property
    def asked(self) -> list[Suspect]:
        """Those that make a grave warning, the likeliest to have steered first."""
        hints = self.study.hints

        def rank(each: Suspect) -> tuple[bool, ...]:
            is_late = each.name in hints.late | hints.trailing
            return (
                each.standing != "before",
                not each.is_clock,
                each.name not in hints.early,
                is_late,
            )

        return sorted(filter(self._is_grave, self.earlier + self.others), key=rank)

    @property
    def left_off(self) -> list[str]:
        """Those that get a line beside the answer."""
        return [
            each.name
            for each in self.others
            if each.standing == "left_off" and each not in self.asked and _is_open(each)
        ]

    def findings(self) -> Iterator[Finding]:
        """With no design given, the first is yet to get the readings of that."""
        if self.asked:
            yield self._finding()
        if (
            not any(each.is_clock for each in self.asked)
            and self.study.coding.kind.supports.chances
        ):
            yield from order.moving_share(self.check, [s.name for s in self.earlier + self.others])
        if self.is_drawn and (slight := [each for each in self.earlier if not each.hangs]):
            yield Finding(
                "sample_ratio" if self.check.is_chance_known else "presumed_strata",
                f"The arms differ in {named(each.name for each in slight)}, from before the "
                f"treatment. {slight[0].shares} The answer hardly depends on that, but check how "
                "the arms were drawn, and whether rows were lost.",
            )

    @property
    def later(self) -> tuple[str, ...] | None:
        """What to exclude if all came after the treatment. None if no flag can say that."""
        if any(each.standing == "before" or each.is_clock for each in self.asked):
            return None
        return tuple(each.name for each in self.asked)

    def steered(self) -> list[Reading]:
        first = [each for each in self.asked if each.could_steer]
        is_settled = bool(first) and first[0].standing == "before"
        readings = (self._steered(each) for each in first[: 1 if is_settled else MOST_STEERED])
        return list(dict.fromkeys(readings))

    def _suspects(self, given: Sequence[Suspect]) -> list[Suspect]:
        found = self.check.suspects([each.name for each in given])
        return [each for each in found if each.name not in self.lossy]

    def _is_grave(self, each: Suspect) -> bool:
        if each.standing == "before":
            return each.hangs and self.is_drawn
        if each.name in self.study.covariates.by:  # its groups compare unlike rows, if it is later
            return True
        return _is_open(each) and (each.is_clock or each.standing == "unspoken")

    def _finding(self) -> Finding:
        first, later = self.asked[0], self.later
        subject = "it" if len(self.asked) == 1 else "they"
        text = f"The arms differ in {named(each.name for each in self.asked)}. {first.shares}"
        readings = self.steered()
        if first.is_clock:
            code = "moving_share"
            text += " The outcome moves too, as in a ramp-up, and that passes for an effect."
            if first.standing != "before":
                text += ' If it came after the treatment, mark it "after" in a study file.'
        elif first.standing == "before" and self.check.is_chance_known:
            code = "sample_ratio"
            text += f" --propensity says that the chance did not depend on it. Then {_LOST}."
        elif first.standing == "before":
            code = "presumed_strata"
            text += f" If the chance of treatment did not depend on {subject}, {_LOST}."
        else:
            is_apt = first.could_steer and self.study.design == "randomized"
            code = "presumed_strata" if is_apt else "possible_post_treatment"
            text += f" If {subject} came before the treatment and had no say in it, {_LOST}."
        if later:
            premise = f"If {named(later)} came after the treatment"
            readings.insert(
                0, Reading(premise, Fix(exclude=later), "plain" if self.is_drawn else None)
            )
        return Finding(code, text, True, tuple(readings))

    def _steered(self, first: Suspect) -> Reading:
        """Any column that still matters, given this one, steered too or else came later."""
        steering = [first]
        while True:
            rest = list(filter(self._is_grave, self._suspects(steering)))
            if not (more := list(filter(self._seems_earlier, rest))):
                break
            steering.append(more[0])
        names, later = (tuple(sorted(each.name for each in own)) for own in (steering, rest))
        also = f", and {named(later)} came after the treatment" if later else ""
        if self.study.design == "observational":
            premise = f"If {named(names)} came before the treatment{also}"
            return Reading(premise, Fix(adjust=names, exclude=later), "refitted")
        blocks = names if self.can_block(names) else ()
        fix = Fix(design="randomized", block=blocks, adjust=() if blocks else names, exclude=later)
        premise = f"If the arms were drawn at random, with chances that depended on {named(names)}"
        return Reading(premise + also, fix, "refitted")

    def _seems_earlier(self, each: Suspect) -> bool:
        """A name only words a premise, which the reader still has to confirm."""
        is_named_so = each.name in self.study.hints.early and each.could_steer
        return each.standing == "before" or each.is_clock or is_named_so

    def can_block(self, names: Sequence[str]) -> bool:
        """Blocks are exact, where --adjust takes a model of the chances."""
        study, frame = self.study, self.study.rows.frame
        if not study.allows("--block") or study.roles.cluster:
            return False
        cells = [frame[name] for name in (*study.roles.strata, *names)]
        if any(own.has_nulls() or own.n_unique() > MOST_BLOCKS for own in cells[-len(names) :]):
            return False
        if not all(self.check.is_few(n) or frame[n].dtype.is_temporal() for n in names):
            return False
        block = np.unique(frame.select(cells).hash_rows().to_numpy(), return_inverse=True)[1]
        arms = range(study.coding.arms)
        is_full = np.min([np.bincount(block, study.units.arm == arm) for arm in arms], axis=0) > 0
        return bool(is_full[block].mean() >= IN_FULL_BLOCKS)


def _is_open(each: Suspect) -> bool:
    return each.hangs and (each.could_steer or each.looks_lost)
