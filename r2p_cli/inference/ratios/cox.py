"""The stratified Cox model with the arm as its only term, and Efron's method for ties."""

from functools import cached_property

import numpy as np

from r2p_cli.arrays import Floats, Ints, Mask
from r2p_cli.inference.ratios.event_table import EventTable, places_among

# Efron's method has a term for each of some tied events. So many stand for more, to 6 digits.
MOST_TERMS = 500
MOST_STEPS = 60  # of Newton's method, each of at most 1 in the log ratio: longer ones can cycle


class Cox:
    """A slot is one time of an event in one stratum. A line is at risk in a run of slots."""

    def __init__(self, pair: EventTable) -> None:
        assert pair.time is not None
        ended = pair.take(pair.event == 1)
        self._strata, self._times = np.unique(pair.strata), np.unique(pair.time[pair.event == 1])
        self._slots, slot = np.unique(self._keys(ended, ended.time), return_inverse=True)
        count, (since, until) = len(self._slots), self._run(pair)

        def at_risk(values: Floats) -> Floats:
            changes = np.bincount(since, values, count + 1) - np.bincount(until, values, count + 1)
            return changes.cumsum()[:-1]

        # Whole rows add exactly, and so show where only rounding is left of the weights.
        weights = [
            at_risk(pair.weight * own) * (at_risk(pair.rows * own) > 0.5)
            for own in (pair.arm == 0, pair.arm == 1)
        ]
        events = np.array([np.bincount(slot, ended.weight * (ended.arm == a)) for a in (0, 1)])
        ties = np.bincount(slot, ended.rows)
        terms = np.clip(np.round(ties), 1, MOST_TERMS).astype(np.intp)
        self._slot = own = np.repeat(np.arange(count), terms)
        number = np.arange(len(own)) - (terms.cumsum() - terms)[own]
        self._gone = (number + 0.5) / terms[own] - 0.5 / ties[own]  # of the tied events
        self._at_risk = np.maximum(np.array(weights)[:, own] - self._gone * events[:, own], 0)
        self._mass, self._terms = (events.sum(axis=0) / terms)[own], terms
        self._treated_events = float(events[1].sum())
        # An event says something only while the other arm is at risk too.
        self.has_events = [bool(events[arm] @ (weights[1 - arm] > 0)) for arm in (0, 1)]

    def score(self, log_ratio: float) -> tuple[float, float]:
        """With its variance, were that the true log ratio."""
        share = self._shares(log_ratio)[0]
        score = self._treated_events - self._mass @ share
        return float(score), float(self._mass @ (share * (1 - share)))

    @cached_property
    def log_ratio(self) -> float:
        """Both arms must have events."""
        value = 0.0
        for _ in range(MOST_STEPS):
            score, information = self.score(value)
            value += (step := float(np.clip(score / information, -1, 1)))
            if abs(step) < 1e-10:
                break
        return value

    @property
    def variance(self) -> float:
        return 1 / self.score(self.log_ratio)[1]

    def residuals(self, log_ratio: float, lines: EventTable) -> tuple[Floats, Floats]:
        """Each line's part in the score and in the information, for a weight of 1."""
        share, hazard = self._shares(log_ratio)
        (since, until), arm = self._run(lines), lines.arm.astype(np.intp)
        last, is_seen = np.maximum(until - 1, 0), (lines.event == 1) & (until > since)
        is_tied = is_seen & (self._slots[last] == self._keys(lines, lines.time))
        gaps, risk = np.array([-share, 1 - share]), np.exp(log_ratio * arm)

        def expected(terms: Floats) -> Floats:
            total = np.pad(self._by_slot(terms * hazard).cumsum(axis=1), ((0, 0), (1, 0)))
            spared = self._by_slot(terms * hazard * self._gone)[arm, last] * is_tied
            return risk * (total[arm, until] - total[arm, since] - spared)

        seen = (self._by_slot(gaps) / self._terms)[arm, last] * is_seen
        return seen - expected(gaps), expected(gaps**2)

    def _shares(self, log_ratio: float) -> tuple[Floats, Floats]:
        """For each term: the treated arm's share of the hazard, and the control's hazard."""
        control, treated = self._at_risk[0], self._at_risk[1] * np.exp(log_ratio)
        both = np.maximum(control + treated, 1e-300)
        return treated / both, self._mass / both

    def _by_slot(self, terms: Floats) -> Floats:
        return np.array([np.bincount(self._slot, own, len(self._slots)) for own in terms])

    def _keys(self, lines: EventTable, times: Floats | None) -> Ints:
        """They sort by stratum, and then by the last time of an event up to then."""
        assert times is not None
        stratum = places_among(self._strata, lines.strata)[0]
        return stratum * (len(self._times) + 1) + np.searchsorted(self._times, times, "right")

    def _run(self, lines: EventTable) -> tuple[Ints, Ints]:
        is_known: Mask = places_among(self._strata, lines.strata)[1]
        since, until = (
            np.searchsorted(self._slots, self._keys(lines, times), "right")
            for times in (lines.entry, lines.time)
        )
        return since, np.where(is_known, until, since)
