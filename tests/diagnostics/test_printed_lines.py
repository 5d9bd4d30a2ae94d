"""Every command line that a warning prints runs, whatever flags the fit had."""

import json
import shlex
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from r2p_cli.estimators import constant, registry

pytestmark = pytest.mark.slow

ROWS, DRAWS = 720, 2
FLAGS = [
    "--also extra", "--by b", "--by a=0", "--scale relative", "--splits useful", "--holdout 0.5",
    "--criterion paper", "--propensity 0.5", "--propensity estimate", "--cap 99%", "--fill 1",
    "--weights w8", "--cluster team", "--block b", "--adjust a", "--keep a", "--features a,b",
    "--exclude extra", "--design randomized", "--design observational", "--estimator forest",
    "--where 'a > -2'", "--join more.csv --on team", "--lower-is-better", "--interval tight",
    "--categorical team", "--na -7", "--treated 1", "--stability 1", "--alpha 0.1",
]  # fmt: skip


def faults(rng):
    """For each, the columns that show it, and the flags that its outcome needs."""
    at, t, a = np.arange(ROWS), rng.integers(2, size=ROWS), rng.normal(size=ROWS)
    y, coin, three = np.exp(rng.normal(size=ROWS) / 2), rng.random(ROWS), rng.integers(3, size=ROWS)
    steered, who, step = 1 * (coin < 0.25 + 0.25 * three), at // 4, at % 4
    own = rng.integers(2, size=ROWS)[who]
    took, timed = t * (a + coin > 0.3), "--status d --event 1"
    start, ended = np.where(who % 2, 2 + who % 4 // 2, 9), (step == 3) & (coin < 0.5)
    changes = {
        "later": ({"m": y + 2 * t + coin}, ""),
        "copy": ({"m": np.log(y)}, ""),
        "rule": ({"m": t + a, "k": three > 0, "y": y + 3 * t * (three > 0)}, "--design randomized"),
        "steered": ({"k": three, "t": steered, "y": y + three}, ""),
        "ramp-up": ({"day": at // 90, "t": 1 * (coin < 0.1 + at / 900), "y": y + at / 200}, ""),
        "ramp-up by id": ({"id": at, "t": 1 * (coin < 0.1 + at / 900), "y": y + at / 200}, ""),
        "restated arm": ({"m": t * (1 + three)}, ""),
        "take-up": ({"offer": t, "t": took, "a": a, "y": y + took}, ""),
        "clusters": ({"site": [f"s{k}" for k in who], "t": own, "y": y + who % 3}, ""),
        "repeats": ({"user_id": at // 2, "t": t[at // 2], "y": y + y[at // 2]}, ""),
        "both arms": ({"user_id": at // 2, "t": at % 2}, ""),
        "blocks": ({"k": who, "t": 1 * (step <= who % 3), "y": y + who % 3}, ""),
        "stacked": ({"k": who, "part": np.array(list("wxyz"))[step], "t": own}, ""),
        "panel": ({"k": who, "wave": step, "t": 1 * (step >= start), "y": y + step}, ""),
        "crossover": ({"k": at // 2, "wave": at % 2, "t": (at + t[at // 2]) % 2}, ""),
        "exposure": ({"m": (e := 1 + t + 4 * coin), "y": rng.poisson(e)}, ""),
        "status": ({"y": np.minimum(y, 1.5), "d": 1 * (y < 1.5)}, ""),
        "competing": ({"d": three}, timed),
        "entry": ({"d": 1 * (three > 0), "m": y * coin}, timed),
        "spells": (
            {"k": who, "m": step * y[who], "y": (step + 1) * y[who], "d": 1 * ended, "t": own},
            f"{timed} --entry m",
        ),
        "immortal": ({"m": t * y * coin, "d": 1 * (three > 0)}, timed),
        "weights": ({"survey_weight": coin + 0.5}, ""),
        "codes": ({"y": np.where(coin < 0.1 + 0.2 * t, 9, 1 + three)}, ""),
        "blanks": ({"y": np.where(coin < 0.2 + 0.2 * t, y**4, np.nan)}, ""),
        "cap": ({"y": y * np.where((coin < 0.15) & (t == 1), 30, 1)}, "--cap 5"),
        "second dose": ({"k": three, "t": three + coin, "y": y + three}, "--dose"),
    }
    return {name: ({"t": t, "y": y} | own, flags) for name, (own, flags) in changes.items()}


FAULTS = list(faults(np.random.default_rng(0)))


@pytest.fixture(autouse=True)
def _no_models(monkeypatch):
    """Whether a line runs does not depend on what the estimator learns."""
    fit = registry.fit_estimator

    def quickly(sample, choice, prefit=False):
        return constant.fit(sample) if isinstance(choice, str) else fit(sample, choice, prefit)

    monkeypatch.setattr(registry, "fit_estimator", quickly)


def write(fault, seed):
    columns, flags = faults(np.random.default_rng(seed))[fault]
    rng = np.random.default_rng([seed, 1])
    usual = {
        "a": rng.normal(size=ROWS),
        "b": rng.choice(["p", "q"], ROWS),
        "team": rng.integers(15, size=ROWS),
        "w8": rng.uniform(1, 3, ROWS),
        "extra": rng.normal(size=ROWS),
    }
    pl.DataFrame(usual | columns).fill_nan(None).write_csv("it's data.csv")
    pl.DataFrame({"team": range(15), "c": rng.normal(size=15)}).write_csv("more.csv")
    return ["it's data.csv", "--treatment", "t", "--outcome", "y", *flags.split()]


def printed_lines(r2p, arguments):
    """None if the flags themselves conflict."""
    if (run := r2p("fit", *arguments, "--threads", "1", "-q")).code:
        assert run.code == 2 and "Traceback" not in run.err, run.err
        return None
    model = json.loads(Path("model.json").read_text())
    lines = [each["command"] for asked in model["questions"] for each in asked["answers"]]
    return lines + ([model["init_command"]] if "init_command" in model else [])


def run_all(r2p, lines):
    for line in lines:
        run = r2p(*shlex.split(line)[1:], "--threads", "1", "-q")
        assert run.code == 0, (line, run.err)


@pytest.mark.parametrize("fault", FAULTS)
def test_every_printed_line_runs(r2p, fault, seed=0):
    start, rng = write(fault, seed), np.random.default_rng([seed, FAULTS.index(fault)])
    assert (lines := printed_lines(r2p, start))
    run_all(r2p, lines)
    for _ in range(DRAWS):
        lines = None
        while lines is None:
            flags = shlex.split(" ".join(rng.choice(FLAGS, 3, replace=False)))
            lines = printed_lines(r2p, [*start, *flags])
        run_all(r2p, lines)


@pytest.mark.parametrize("flags", ["--also extra", "--scale relative", "--splits useful"])
def test_the_line_for_an_instrument_is_kept_beside_other_flags(r2p, flags):
    lines = printed_lines(r2p, [*write("take-up", 0), *flags.split()])
    assert (offered := [line for line in lines if "--instrument offer" in line])
    run_all(r2p, offered)


def test_the_lines_beside_a_study_file_run(r2p):
    assert r2p("init", *write("steered", 0), "--design", "randomized").code == 0
    plan = Path("study.toml")
    plan.write_text(plan.read_text().replace('"unsure"', '"before"'))
    (line,) = printed_lines(r2p, ["--study", "study.toml"])
    assert line == "r2p fit --study study.toml --block k"
    assert printed_lines(r2p, shlex.split(line)[2:]) == []
