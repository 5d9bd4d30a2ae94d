"""python -m benchmarks.real

An answer is right if its interval holds the reference, and is not much narrower than that of an
analyst who knows which columns came before the treatment, or else than the plain difference's.
"""

import argparse
import shlex
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.markdown import table
from benchmarks.real.studies import DEVELOPMENT, HELD_BACK, NHEFS_EFFECT, Study
from r2p_cli import InputError
from r2p_cli.cli.main import app
from r2p_cli.model.records import FittedModel
from r2p_cli.model.store import read_model
from r2p_cli.report.content.wording import command_of

LEAST_WIDTH = 0.7  # of the careful analyst's interval
HEADER = ["study", "reference", "bare command", "its grave warnings", "after its command line",
          "`--design randomized`", "grave with the right columns"]  # fmt: skip


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.real")
    groups = {"development": DEVELOPMENT, "held-back": HELD_BACK}
    parser.add_argument("--groups", nargs="+", choices=list(groups), default=list(groups))
    parser.add_argument("--only", nargs="+", default=[""], help="parts of studies' names")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for group in given.groups:
            studies = [s for s in groups[group] if any(part in s.name for part in given.only)]
            print(f"### {group}\n\n{table(HEADER, (_row(s, Path(folder)) for s in studies))}\n")


def _row(study: Study, folder: Path) -> list[object]:
    frame, data, output = study.load(), folder / "study.csv", str(folder / "model.json")
    frame.to_csv(data, index=False)
    question = ["--treatment", study.treatment, "--outcome", study.outcome]
    start = ["fit", str(data), "-o", output, *question, *shlex.split(study.labels)]

    def run(arguments: list[str]) -> FittedModel:
        app([*arguments, "--quiet"], standalone_mode=False)
        return read_model(output)

    careful, bare = run(start + shlex.split(study.careful)), run(start)

    def judged(model: FittedModel) -> str:
        effect, truth = model.overall, _reference(study, frame, model)
        is_comparable = bool(model.outcome.survival) == bool(careful.outcome.survival)
        least = min(careful.overall.std_error, (model.unadjusted or effect).std_error)
        is_wide = not is_comparable or effect.std_error >= LEAST_WIDTH * least
        word = "right" if effect.low <= truth <= effect.high and is_wide else "**wrong**"
        return f"{word}: {effect.estimate:.3g} ({effect.std_error:.2g})"

    try:
        mended = run(shlex.split(command_of(bare))[1:]) if command_of(bare) else None
        after = f"{judged(mended)} {_grave(mended)}".strip() if mended else ""
    except InputError:
        after = "**refused**"
    is_trial = study.reference == "plain"
    return [
        study.name,
        f"{_reference(study, frame, bare):.3g}",
        judged(bare),
        _grave(bare),
        after,
        judged(run([*start, "--design", "randomized"])) if is_trial else "",
        _grave(careful),
    ]


def _grave(model: FittedModel) -> str:
    return ", ".join(f"`{each.code}`" for each in model.warnings if each.grave)


def _reference(study: Study, frame: Any, model: FittedModel) -> float:
    if study.reference == "nhefs":
        return NHEFS_EFFECT
    if study.reference == "nsw":  # what the experiment on the same treated men found
        trial = Study("causaldata/nsw_mixtape", "treat", "re78").load()
        return float(trial.groupby("treat").re78.mean().diff().iloc[-1])
    arm = frame[study.treatment].astype(str).str.strip().str.removesuffix(".0").str.lower()
    control, treated = (_mean(frame[arm == label.lower()], model) for label in model.labels)
    return treated - control


def _mean(rows: Any, model: FittedModel) -> float:
    outcome = model.outcome
    values = rows[outcome.column].dropna()
    if survival := outcome.survival:
        from lifelines import KaplanMeierFitter
        from lifelines.utils import restricted_mean_survival_time

        curve = KaplanMeierFitter().fit(values, rows[survival.status].astype(str) == survival.event)
        return float(restricted_mean_survival_time(curve, survival.horizon))
    if outcome.event is not None:
        values = values.astype(str).str.removesuffix(".0").str.lower() == outcome.event.lower()
    return float(values.mean())


if __name__ == "__main__":
    main()
