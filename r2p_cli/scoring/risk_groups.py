"""Place each row in a quarter by its predicted risk without treatment."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from r2p_cli.arrays import Floats, Ints
from r2p_cli.scoring.ranking import EDGE_ROWS, comparable
from r2p_cli.search.discover import CrossFit
from r2p_cli.study.study import Study

QUARTERS = 4


@dataclass(frozen=True)
class RiskEdges:
    """Between the groups, for rows that one model predicted."""

    sign: int  # of the risk in the outcome: a longer time is a lower one
    edges: Floats

    @classmethod
    def of(cls, sign: int, predicted: Floats, sizes: Floats) -> "RiskEdges":
        """Rows that tie stay together, so there may be fewer groups than four."""
        risk = sign * comparable(predicted[:, 0])
        order, shares = np.argsort(risk), np.arange(1, QUARTERS) / QUARTERS
        values, first = np.unique(risk[order], return_index=True)
        below = np.append(0, sizes[order].cumsum())[first[1:]] / sizes.sum()
        nearest = [np.abs(below - share).argmin() for share in shares] if len(below) else []
        return cls(sign, values[np.unique(nearest).astype(int)])

    def places(self, predicted: Floats, groups: int) -> Ints:
        """Spread over that many groups, if these edges make fewer."""
        own = np.searchsorted(self.edges, self.sign * comparable(predicted[:, 0]))
        position = own / len(self.edges) if len(self.edges) else own + 0.5
        return np.round(position * (groups - 1)).astype(np.int8)


@dataclass(frozen=True)
class RiskGroups:
    count: int
    places: Ints  # of the rows in memory; 0 has the lowest risk
    edges: Callable[[], RiskEdges]  # for any rows that are streamed


def group_by_risk(study: Study, crossed: CrossFit, predicted: Floats) -> RiskGroups | None:
    """None where the outcome is no event, or no row's risk is told from another's.

    Rows are ranked within the folds of one cross-fitting. Across folds, a model runs high just
    when its own rows' controls ran low, which would show as an effect (Abadie et al. 2018).
    """
    if not study.coding.has_event_ratio:
        return None
    outcome, sample = study.coding.outcome, study.sample
    sign = -1 if outcome.survival and not outcome.is_harm else 1
    sizes = np.ones(len(sample)) if sample.size is None else sample.size
    fold, predicted = np.full(len(sample), -1), predicted.copy()
    fold[study.discovery], predicted[study.discovery] = crossed.sample.fold, crossed.of_first_folds
    folds = [np.flatnonzero(fold == number) for number in np.unique(fold)]
    by_fold = [RiskEdges.of(sign, predicted[own], sizes[own]) for own in folds]
    if (count := 1 + max(len(each.edges) for each in by_fold)) == 1:
        return None
    places = np.empty(len(sample), np.int8)
    for own, each in zip(folds, by_fold, strict=True):
        places[own] = each.places(predicted[own], count)

    def edges() -> RiskEdges:
        some = np.random.default_rng(0).permutation(len(sample))[:EDGE_ROWS]
        final = crossed.fit.predictor.predict(sample.features.take(some))
        return RiskEdges.of(sign, final, sizes[some])

    return RiskGroups(count, places, edges)
