"""What only a real process shows: pipes, signals, locales, terminals and imports."""

import json
import os
import shlex
import signal
import subprocess
import sys

import pytest

import r2p_cli
from tests.experiments import mixed_trial

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(os.name != "posix", reason="needs a POSIX shell and signals"),
]
R2P = f"{shlex.quote(sys.executable)} -m r2p_cli"
FIT = "--treatment t --outcome y"
# For the tests of what happens around a fit. The default estimator would triple their time.
QUICK_FIT = f"{FIT} --propensity 0.5 --threads 1 --estimator"


@pytest.fixture
def shell(tmp_path, trial, model):
    trial.write_csv(tmp_path / "trial.csv")
    model.save(tmp_path / "model.json")

    def run(script, **environment):
        command = ["bash", "-o", "pipefail", "-c", script.replace("r2p ", f"{R2P} ")]
        return subprocess.run(
            command, cwd=tmp_path, env=os.environ | environment,
            capture_output=True, text=True, stdin=subprocess.DEVNULL,
        )  # fmt: skip

    return run


def test_fit_pipes_into_report(shell):
    result = shell(f"cat trial.csv | r2p fit - {FIT} -o - | r2p report -")
    assert (result.returncode, result.stderr) == (0, "")
    assert "age < 50 or missing" in result.stdout
    assert "\x1b" not in result.stdout


def test_process_substitution_and_a_closed_pipe(shell):
    result = shell("r2p predict model.json <(gzip -c trial.csv) | head -n 1")
    assert (result.returncode, result.stderr) == (0, "")
    assert result.stdout.endswith("effect_low,effect_high\n")
    assert shell("r2p report model.json | true").returncode == 0


def test_a_closed_pipe_does_not_hide_a_failed_check(shell, tmp_path):
    mixed_trial(800, 1, flip=True).write_csv(tmp_path / "new.csv")
    assert shell("r2p evaluate model.json new.csv --check | true").returncode == 3


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk_behind_standard_output_is_an_error(shell):
    result = shell("r2p report model.json > /dev/full")
    assert result.returncode == 2
    assert "No space" in result.stderr


def test_the_c_locale_gets_ascii(shell):
    result = shell("r2p report model.json", LANG="C", LC_ALL="C")
    assert result.returncode == 0
    assert result.stdout.isascii()


@pytest.mark.parametrize("no_color", ["", "1"])
def test_a_terminal_gets_progress_and_colour_unless_declined(shell, tmp_path, no_color):
    leader, follower = os.openpty()
    process = subprocess.Popen(
        shlex.split(f"{R2P} fit trial.csv {QUICK_FIT} xgboost"),
        cwd=tmp_path, stdout=follower, stderr=follower,
        env=os.environ | {"TERM": "xterm-256color", "NO_COLOR": no_color},
    )  # fmt: skip
    os.close(follower)
    shown = b""
    try:
        while chunk := os.read(leader, 65536):
            shown += chunk
    except OSError:
        os.close(leader)
    assert process.wait() == 0
    assert b"0:00:0" in shown
    assert (b"\x1b[3" in shown) == (not no_color)


@pytest.mark.parametrize(
    "arguments",
    ["--help", "fit --help", "--version", "report model.json", "report model.json -o r.html"],
)
def test_light_commands_import_nothing_heavy(shell, arguments):
    result = shell(f"r2p {arguments}", PYTHONPROFILEIMPORTTIME="1")
    imported = {
        line.rpartition("|")[2].strip().partition(".")[0] for line in result.stderr.splitlines()
    }
    assert result.returncode == 0
    assert "typer" in imported
    assert not imported & {"numpy", "polars", "scipy", "sklearn", "xgboost"}


@pytest.mark.parametrize(
    ("flags", "absent"),
    [("--rules-only", {"xgboost", "sklearn", "distributed"}), ("", {"distributed"})],
)
def test_predict_imports_only_what_it_uses(shell, flags, absent):
    script = f"r2p predict model.json trial.csv -o out.parquet {flags}"
    result = shell(script, PYTHONPROFILEIMPORTTIME="1")
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert result.returncode == 0
    assert "polars" in imported
    assert not imported & {*absent, "sklearn.base"}


def test_a_saved_xgboost_wrapper_still_loads(shell, tmp_path):
    import pickle

    from xgboost import XGBRegressor

    (tmp_path / "own.pkl").write_bytes(pickle.dumps(XGBRegressor(n_estimators=5)))
    fit = f"r2p fit trial.csv {QUICK_FIT} own.pkl -q"
    predict = "r2p predict model.json trial.csv --allow-pickle --strict --threads 1 -o out.csv"
    result = shell(f"{fit} && {predict}")
    assert (result.returncode, result.stderr) == (0, "")


@pytest.mark.parametrize("stop", ["SIGINT", "SIGTERM"])
def test_a_predict_that_is_stopped_midway_leaves_no_file(shell, tmp_path, stop):
    script = f"""
import os, signal
from r2p_cli.cli.main import main
from r2p_cli.cli.streams import SILENT
from r2p_cli.tables import source
signal.signal(signal.SIGINT, signal.default_int_handler)
source.MOST_CHUNK_ROWS = 100
SILENT.advance = lambda share: share > 0.5 and os.kill(os.getpid(), signal.{stop})
main()
"""
    mixed_trial().write_parquet(tmp_path / "rows.parquet")
    before, arguments = set(tmp_path.iterdir()), "predict model.json rows.parquet -o out.parquet"
    process = subprocess.run(
        [sys.executable, "-c", script, *arguments.split(), "--threads", "1"],
        cwd=tmp_path, capture_output=True, timeout=120,
    )  # fmt: skip
    assert (process.returncode, process.stderr.strip()) == (128 + getattr(signal, stop), b"")
    assert set(tmp_path.iterdir()) == before


def test_shell_completion(shell):
    result = shell(
        "r2p ", _R2P_COMPLETE="complete_bash", COMP_WORDS="r2p fit --tre", COMP_CWORD="2"
    )
    assert result.stdout.split() == ["--treatment", "--treated"]


STOP_AT_RENAME = """
import os, sys
from r2p_cli.cli.main import main
number, at, renames, replace = int(sys.argv.pop()), int(sys.argv.pop()), [], os.replace
def stop(*paths):
    renames.append(paths)
    if len(renames) == at:
        os.kill(os.getpid(), number)
    replace(*paths)
os.replace = stop
main()
"""


@pytest.mark.parametrize(
    ("at", "stop"), [(1, "SIGKILL"), (2, "SIGKILL"), (2, "SIGINT"), (2, "SIGTERM")]
)
def test_a_fit_killed_while_saving_leaves_the_old_model(shell, tmp_path, model, trial, at, stop):
    number, before = getattr(signal, stop), set(tmp_path.iterdir())
    arguments = f"fit trial.csv {QUICK_FIT} xgboost {at} {int(number)}".split()
    process = subprocess.run(
        [sys.executable, "-c", STOP_AT_RENAME, *arguments], cwd=tmp_path, capture_output=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )  # fmt: skip
    assert process.returncode == (-number if stop == "SIGKILL" else 128 + number)
    assert r2p_cli.load(tmp_path / "model.json").predict(trial).equals(model.predict(trial))
    assert stop == "SIGKILL" or set(tmp_path.iterdir()) == before


def test_two_fits_at_once_leave_one_whole_model(shell, tmp_path, trial):
    fit = f"r2p fit trial.csv {QUICK_FIT} boosted"  # its estimator file depends on the seed
    assert shell(f"{fit} --seed 1 & {fit} --seed 2 && wait $!").returncode == 0
    assert json.loads((tmp_path / "model.json").read_text())["settings"]["seed"] in (1, 2)
    assert r2p_cli.load(tmp_path / "model.json").predict(trial)["effect"].is_finite().all()
    assert len(list(tmp_path.glob("*.estimator"))) == 1


@pytest.mark.parametrize("stop", ["SIGINT", "SIGTERM"])
def test_a_signal_while_xgboost_calls_back_for_its_rows(shell, tmp_path, stop):
    script = f"""
import os, signal
from xgboost.data import SingleBatchInternalIter as Rows
from r2p_cli.cli.main import main
from r2p_cli.estimators import tree_inputs
signal.signal(signal.SIGINT, signal.default_int_handler)
tree_inputs.SHARED_EDGES_FROM, give = 100, Rows.next
def give_once_stopped(*arguments):
    Rows.next = give
    os.kill(os.getpid(), signal.{stop})
    return give(*arguments)
Rows.next = give_once_stopped
main()
"""
    process = subprocess.run(
        [sys.executable, "-c", script, *f"fit trial.csv {QUICK_FIT} boosted".split()],
        cwd=tmp_path, capture_output=True, timeout=120,
    )  # fmt: skip
    assert (process.returncode, process.stderr.strip()) == (128 + getattr(signal, stop), b"")


def test_closed_standard_streams(shell):
    result = shell(f"r2p init trial.csv {FIT} -o - <&-")
    assert (result.returncode, 'design = "unsure"' in result.stdout) == (0, True)
    result = shell("r2p report model.json >&-")
    assert (result.returncode, "Cannot write to standard output" in result.stderr) == (2, True)
    result = shell("r2p report absent.json 2>&-")
    assert (result.returncode, result.stdout) == (2, "")
