"""python -m benchmarks.real

An answer is right if its interval holds the reference, and is not much narrower than that of an
analyst who knows which columns came before the treatment, or else than the plain difference's.
Every printed command line whose premise is true is followed, and so are the lines that it prints.
"""

import argparse
import statistics
import tempfile
from pathlib import Path

from benchmarks.markdown import table
from benchmarks.real.studies import DEVELOPMENT, FILES, FRESH
from benchmarks.real.trial import Trial
from r2p_cli.report.content.figures import rough

HEADER = ["study", "reference", "bare command", "after each true line", "runs",
          "from a study file", "with the baseline named"]  # fmt: skip


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.real")
    groups = {"development": DEVELOPMENT, "fresh": FRESH, "files": FILES}
    parser.add_argument("--groups", nargs="+", choices=list(groups), default=list(groups)[:2])
    parser.add_argument("--files", type=Path, help="the folder that holds the group `files`")
    parser.add_argument("--only", nargs="+", default=[""], help="parts of studies' names")
    parser.add_argument("--threads", default="2")
    given = parser.parse_args()
    for group in given.groups:
        studies = [s for s in groups[group] if any(part in s.name for part in given.only)]
        with tempfile.TemporaryDirectory() as folder:
            trials = [
                Trial(study, study.load(given.files), Path(folder) / str(at), given.threads)
                for at, study in enumerate(studies)
            ]
            if trials:
                print(f"### {group}\n\n{table(HEADER, map(_row, trials))}\n")
                print(_summary(trials), end="\n\n", flush=True)


def _row(trial: Trial) -> list[object]:
    ends = "; ".join(dict.fromkeys(run.text for runs, run in trial.paths if runs > 1))
    if trial.study.shape:
        return [trial.study.name, "", trial.bare.text, ends, "", trial.planned.text, ""]
    return [
        trial.study.name,
        rough(trial.reference),
        trial.bare.text,
        ends,
        f"{trial.runs_to_answer:g}".replace("inf", "never"),
        trial.planned.text,
        trial.named.text,
    ]


def _summary(trials: list[Trial]) -> str:
    runs = [run for each in trials for run in each.runs.values()]
    clean, sound = [run for run in runs if run.is_clean], [t for t in trials if not t.study.shape]
    drawn = [each for each in sound if each.study.design == "randomized"]
    median = statistics.median([each.runs_to_answer for each in sound] or [0])
    return (
        f"{len(runs)} fits, {len(clean)} without a grave warning. Of those, "
        f"{sum(not run.is_right for run in clean)} are wrong and "
        f"{sum(run.has_later_rule for run in clean)} have a rule on a later column. Of the "
        f"{len(sound)} studies that r2p can answer, the median takes {median:g} runs to a clean, "
        f"right report, and {sum(t.planned.is_clean and t.planned.is_right for t in sound)} give "
        f"one from a study file. With the baseline named, "
        f"{sum(not each.named.is_clean for each in drawn)} of {len(drawn)} trials draw a grave "
        "warning."
    )


if __name__ == "__main__":
    main()
