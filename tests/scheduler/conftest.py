import os
from uuid import uuid4

import pytest

from r2p_cli.scheduler import graph
from r2p_cli.study.passes import batches, sampling
from r2p_cli.tables import pieces
from tests.servers import Bucket, dask_cluster, s3_store


@pytest.fixture(scope="package")
def store(tmp_path_factory):
    with s3_store(tmp_path_factory.mktemp("s3")) as started, pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            patch.delenv(name)
        for name, value in started.environment.items():
            patch.setenv(name, value)
        yield started


@pytest.fixture
def bucket(store):
    return Bucket(f"bucket-{uuid4().hex[:12]}", store)


@pytest.fixture(scope="package")
def shared_cluster(store, tmp_path_factory):
    """Its workers have the store's settings."""
    with dask_cluster(tmp_path_factory.mktemp("dask")) as started:
        yield started


@pytest.fixture
def cluster(shared_cluster):
    """With two workers, even after a test that killed one."""
    if any(worker.poll() is not None for worker in shared_cluster.workers):
        shared_cluster.staff(2)
    return shared_cluster


@pytest.fixture
def as_if_large(monkeypatch):
    """A few thousand rows make several tasks, and more than fit in memory."""
    monkeypatch.setattr(sampling, "MOST_ROWS", 2_000)
    monkeypatch.setattr(batches, "BATCH_ROWS", 310)
    monkeypatch.setattr(pieces, "FEWEST_CELLS", 1)
    monkeypatch.setattr(pieces, "WANTED_TASKS", 5)
    monkeypatch.setattr(graph, "AT_ONCE", 3)  # so that sums are themselves summed
    monkeypatch.setattr(graph, "LOOK_SECONDS", 0.005)
