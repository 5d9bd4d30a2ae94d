"""Whatever fails, the result is the right one or a clear error, and never a part of one."""

import signal
import socket

import dask
import polars as pl
import pytest

from r2p_cli.cli import streams
from r2p_cli.progress import Progress
from r2p_cli.scheduler import connection, graph, tasks
from r2p_cli.tables import pieces
from tests.experiments import assert_alike, fit, mixed_trial
from tests.servers import dask_cluster, free_port

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("as_if_large")]
FIT = ("fit", "a.parquet", "--treatment", "t", "--outcome", "y")
PREDICT = ("predict", "model.json", "a.parquet")


@pytest.fixture
def files(r2p, tmp_path, model, monkeypatch):
    """A table of many tasks, an old model and an old result. Gives a listing of them."""
    monkeypatch.setattr(pieces, "WANTED_TASKS", 12)
    mixed_trial(6_000).write_parquet("a.parquet")
    model.save("model.json")
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "part-00001-of-00001.parquet").write_text("old")
    (tmp_path / "out" / "_SUCCESS").touch()
    return lambda: {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}


def patience(seconds):
    return dask.config.set({"distributed.comm.timeouts.connect": f"{seconds}s"})


@pytest.fixture
def midway(monkeypatch):
    """Do something once, while a stage's tasks are partly done."""

    def arrange(stage, act):
        class Trigger(Progress):
            stage, acted = "", False

            def __call__(self, stage):
                self.stage = stage

            def advance(self, share):
                if self.stage == stage and 0 < share < 1 and not self.acted:
                    self.acted = True
                    act()

        monkeypatch.setattr(streams, "SILENT", trigger := Trigger())
        return trigger

    return arrange


@pytest.mark.parametrize("stage", ["Scoring rows", "Growing the tree"])
def test_a_killed_worker_changes_no_fit(r2p, files, midway, cluster, stage):
    import r2p_cli

    trigger = midway(stage, cluster.kill_a_worker)
    result = r2p(*FIT, "--scheduler", cluster.address, "-q")
    assert (result.code, result.err, trigger.acted) == (0, "", True)
    assert_alike(r2p_cli.load("model.json").to_dict(), fit("a.parquet").to_dict(), rel=1e-9)


def test_a_killed_worker_changes_no_prediction(r2p, files, midway, model, cluster):
    trigger = midway("Predicting", cluster.kill_a_worker)
    result = r2p(*PREDICT, "-o", "out", "--scheduler", cluster.address)
    assert (result.code, result.err, trigger.acted) == (0, "", True)
    assert pl.read_parquet("out").equals(model.predict("a.parquet"))
    assert not [path for path in files() if path.name.startswith(".")]


@pytest.mark.parametrize(
    ("command", "stage", "failure", "message"),
    [
        (FIT, "Scoring rows", "scheduler killed", "is gone"),
        ((*PREDICT, "-o", "out"), "Predicting", "scheduler killed", "is gone"),
        ((*PREDICT, "-o", "out"), "Predicting", "scheduler frozen", "does not answer"),
        ((*PREDICT, "-o", "out"), "Predicting", "worker killed", "no workers"),
    ],
)
def test_a_lost_cluster_is_an_error_and_loses_nothing(
    r2p, files, midway, tmp_path_factory, monkeypatch, command, stage, failure, message
):
    monkeypatch.setattr(graph, "ASK_SECONDS", 0.2)
    monkeypatch.setattr(connection, "_CLOSING_SECONDS", 0.2)
    before = files()
    with dask_cluster(tmp_path_factory.mktemp("dask"), workers=1) as cluster, patience(2):
        victim = cluster.workers[0] if "worker" in failure else cluster.scheduler
        number = signal.SIGSTOP if "frozen" in failure else signal.SIGKILL
        midway(stage, lambda: victim.send_signal(number))
        result = r2p(*command, "--scheduler", cluster.address)
    assert (result.code, result.err.count("\n")) == (2, 1)
    assert message in result.err and cluster.address in result.err
    assert files() == before


def test_no_scheduler_at_the_address(r2p, files):
    with patience(0.2):
        before, result = files(), r2p(*FIT, "--scheduler", f"tcp://127.0.0.1:{free_port()}")
    assert (result.code, files()) == (2, before)
    assert result.err.startswith("Error: No Dask scheduler answered at tcp://127.0.0.1")


def test_a_port_that_is_open_but_silent(r2p, files):
    with socket.create_server(("127.0.0.1", 0)) as server, patience(0.2):
        result = r2p(*FIT, "--scheduler", f"127.0.0.1:{server.getsockname()[1]}")
    assert (result.code, "dashboard" in result.err) == (2, True)


def test_a_worker_without_r2p_is_named_and_survives(r2p, files, tmp_path_factory):
    folder = tmp_path_factory.mktemp("dask")
    (folder / "r2p_cli.py").write_text("raise ModuleNotFoundError(name='r2p_cli')")
    with dask_cluster(folder, workers=1) as cluster:
        result = r2p(*FIT, "--scheduler", cluster.address)
        assert cluster.workers[0].poll() is None
    assert (result.code, "A worker lacks r2p_cli" in result.err) == (2, True)


def test_a_worker_with_other_versions_is_refused(r2p, files, cluster, monkeypatch):
    ours = tasks.environment() | {"polars": "1.0.0"}
    monkeypatch.setattr(tasks, "environment", lambda: ours)
    result = r2p(*FIT, "--scheduler", cluster.address)
    assert result.code == 2
    assert f"A worker has polars {pl.__version__}, and this machine has 1.0.0" in result.err


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda path: path.unlink(), "a.parquet"),
        (lambda path: mixed_trial(6_000, 1).write_parquet(path), "a.parquet"),
    ],
    ids=["removed", "rewritten"],
)
def test_a_file_that_changes_midway(r2p, files, cluster, midway, tmp_path, change, message):
    midway("Predicting", lambda: change(tmp_path / "a.parquet"))
    result = r2p(*PREDICT, "-o", "new", "--scheduler", cluster.address)
    assert result.code == 2
    assert message in result.err
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (PREDICT, "Name a folder"),
        ((*PREDICT, "-o", "shards/part-00000-of-00002.parquet"), "is a file"),
        ((*PREDICT, "-o", "a.parquet"), "holds the input"),
        ((*PREDICT, "-o", "."), "holds the input"),
        ((*PREDICT, "-o", "notes"), "holds mine.txt"),
        ((*PREDICT, "-o", "shards"), "did not write"),
        ((*PREDICT, "-o", "new.xlsx"), "Cannot tell a format"),
        ((*PREDICT, "-o", "absent/new"), "Create it first"),
        (("predict", "model.json", ".", "-o", "notes/new"), "lies in the input"),
        (("fit", "-", *FIT[2:]), "cannot read a pipe"),
    ],
)
def test_what_workers_cannot_do_is_refused_at_once(r2p, files, tmp_path, arguments, message):
    (tmp_path / "notes").mkdir()
    (tmp_path / "notes" / "mine.txt").write_text("kept")
    (tmp_path / "shards").mkdir()
    for name in ("part-00000-of-00002.parquet", "part-00001-of-00002.parquet", "_SUCCESS"):
        (tmp_path / "shards" / name).write_text("kept")
    before, result = files(), r2p(*arguments, "--scheduler", "local")
    assert (result.code, files()) == (2, before)
    assert message in result.err


@pytest.mark.parametrize("address", ["", "8786", "lokal", "me:hunter22@127.0.0.1:1"])
def test_a_malformed_address(r2p, files, address):
    result = r2p(*FIT, "--scheduler", address)
    assert result.code == 2
    assert "such as tcp://host:8786" in result.err and "hunter22" not in result.err


def test_without_dask_the_error_names_the_extra(r2p, files, monkeypatch):
    monkeypatch.setattr("r2p_cli.scheduler.find_spec", lambda name: None)
    assert "pip install '.[dask]'" in r2p(*FIT, "--scheduler", "local").err
