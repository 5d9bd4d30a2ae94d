"""Rows, clusters or events that are enough to go on, but few."""

from collections.abc import Iterator

from r2p_cli.findings import Finding
from r2p_cli.study.sample_size import arm_sizes
from r2p_cli.study.study import Experiment

SMALL_ARM = 50  # only a difference of over one standard deviation could then show
FEW_EVENTS = 20  # a rate is then known to no better than about half of itself
FEW_CLUSTERS = 20  # in an arm; with fewer, cluster-robust errors are themselves noisy


def few_units(study: Experiment) -> Iterator[Finding]:
    for name, rows, clusters in arm_sizes(study.units, study.coding.labels):
        if rows < SMALL_ARM:
            message = f"{name} has only {rows} rows, too few to show any but huge differences."
            yield Finding("few_rows", message)
        if clusters is not None and clusters < FEW_CLUSTERS:
            message = f"{name} has only {clusters} clusters, so the intervals are wide and rough."
            yield Finding("few_clusters", message)


def few_events(study: Experiment) -> Iterator[Finding]:
    if study.coding.outcome.binary:
        yield from too_rare(min(events := study.units.values.sum(), len(study.units) - events))


def too_rare(rarer: float) -> Iterator[Finding]:
    if rarer < FEW_EVENTS:
        message = f"The rarer outcome occurs in only {rarer:.0f} rows, so the intervals are rough."
        yield Finding("few_events", message)
