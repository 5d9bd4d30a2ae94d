"""Rows, clusters or events that are enough to go on, but few."""

from collections.abc import Iterator

from r2p_cli.errors import Notice
from r2p_cli.study.sample_size import arm_sizes
from r2p_cli.study.study import Experiment

SMALL_ARM = 50
FEW_EVENTS = 20
FEW_CLUSTERS = 20


def few_units(study: Experiment) -> Iterator[Notice]:
    for name, rows, clusters in arm_sizes(study.units):
        if rows < SMALL_ARM:
            message = f"{name} has only {rows} rows, too few to show any but huge differences."
            yield Notice("few_rows", message)
        if clusters is not None and clusters < FEW_CLUSTERS:
            message = f"{name} has only {clusters} clusters, so the intervals are wide and rough."
            yield Notice("few_clusters", message)


def few_events(study: Experiment) -> Iterator[Notice]:
    events = study.units.values.sum()
    if (
        study.units.outcome.binary
        and (rarer := min(events, len(study.units) - events)) < FEW_EVENTS
    ):
        message = f"The rarer outcome occurs in only {rarer:.0f} rows, so the intervals are rough."
        yield Notice("few_events", message)
