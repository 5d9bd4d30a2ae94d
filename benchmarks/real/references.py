"""What each study's answer should be, worked out without r2p."""

from typing import Any

import numpy as np

from benchmarks.real.studies import Study
from r2p_cli.model.records import FittedModel


def reference(study: Study, frame: Any, careful: FittedModel) -> float:
    """The `careful` analyst's model gives only the names of the columns and arms."""
    if not isinstance(study.reference, str):
        return study.reference
    if study.reference == "nsw":  # what the experiment on the same treated men found
        trial = Study("causaldata/nsw_mixtape", "treat", "re78").load()
        return float(trial.groupby("treat").re78.mean().diff().iloc[-1])
    if careful.selection and careful.selection.where:
        frame = frame.query(careful.selection.where.replace("=", "=="))
    frame = frame.dropna(subset=study.outcome)
    if careful.treatment and careful.treatment.doses:
        inputs = frame[[study.treatment, *(careful.adjust or ())]].assign(constant=1.0)
        return float(np.linalg.lstsq(inputs, frame[study.outcome])[0][0])
    blocks = [b for _, b in frame.groupby(careful.blocks.columns)] if careful.blocks else [frame]
    arms = [[b[_is(b[study.treatment], label)] for label in careful.labels] for b in blocks]
    gaps, sizes = zip(
        *(
            (_mean(treated, careful) - _mean(control, careful), len(control) + len(treated))
            for control, treated in arms
            if len(control) and len(treated)
        ),
        strict=True,
    )
    return float(np.average(gaps, weights=sizes))


def _mean(rows: Any, model: FittedModel) -> float:
    outcome = model.outcome
    values = rows[outcome.column]
    if survival := outcome.survival:
        from lifelines import KaplanMeierFitter
        from lifelines.utils import restricted_mean_survival_time

        curve = KaplanMeierFitter().fit(values, _is(rows[survival.status], survival.event))
        return float(restricted_mean_survival_time(curve, survival.horizon))
    if outcome.event is not None:
        values = _is(values, outcome.event)
    return float(values.mean())


def _is(cells: Any, label: str) -> Any:
    return cells.astype(str).str.strip().str.removesuffix(".0").str.lower() == label.lower()
