import gc
import os
import signal
import sys
from collections.abc import Callable
from dataclasses import dataclass

import pytest
import xgboost  # noqa: F401  # whole, before a command that runs in this process imports it lean
from hypothesis import settings

import r2p_cli
from r2p_cli.cli.main import main
from tests.engines import ENGINES
from tests.experiments import mixed_trial

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@dataclass
class Outcome:
    code: int
    out: str
    err: str


@pytest.fixture
def r2p(capfd, monkeypatch, tmp_path):
    """Run the command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "environ", dict(os.environ))
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    monkeypatch.setattr(gc, "freeze", lambda: None)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["r2p", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return Outcome(stop.value.code or 0, *capfd.readouterr())

    return run


@dataclass
class Engine:
    run: Callable
    dialect: str


@pytest.fixture(scope="session", params=ENGINES)
def engine(request, tmp_path_factory):
    start, dialect = ENGINES[request.param]
    with start(tmp_path_factory.mktemp(request.param)) as run:
        yield Engine(run, dialect)


@pytest.fixture(scope="session")
def trial():
    return mixed_trial(seed=2)


@pytest.fixture(scope="session")
def model(trial):
    return r2p_cli.fit(trial, treatment="t", outcome="y", threads=1)
