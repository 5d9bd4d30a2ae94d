"""Real servers on loopback, each a process that the test starts and stops by its id."""

import json
import os
import re
import socket
import subprocess
import sys
import time
import urllib.request
from contextlib import ExitStack, contextmanager
from functools import cached_property

import boto3
from distributed import Client

KEY_ID, SECRET = "DUMMYKEYID0123456789", "dummy/secret+0123456789abcdef"
SCHEDULER, WORKER = "distributed.cli.dask_scheduler", "distributed.cli.dask_worker"
QUIET = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@contextmanager
def process(module, *arguments, folder, **environment):
    with open(folder / f"{module}.log", "ab") as log:
        started = subprocess.Popen(
            [sys.executable, "-m", module, *map(str, arguments)],
            stdout=log, stderr=log, cwd=folder, env=os.environ | environment,
        )  # fmt: skip
    try:
        yield started
    finally:
        started.kill()
        started.wait()


def wait_until(is_ready, seconds=90):
    deadline = time.monotonic() + seconds
    while not is_ready():
        assert time.monotonic() < deadline, "the server did not start"
        time.sleep(0.05)


def announced(folder, module, pattern):
    """The address that a server picked for itself. One picked for it could be taken meanwhile."""
    log = folder / f"{module}.log"
    wait_until(lambda: re.search(pattern, log.read_text()))
    return re.search(pattern, log.read_text())[1]


class Cluster:
    """The workers have no nanny, so one that is killed stays dead."""

    def __init__(self, folder, stack):
        self._folder, self._stack, self.workers = folder, stack, []
        self.scheduler = stack.enter_context(process(SCHEDULER, "--port", 0, *QUIET, folder=folder))
        self.address = announced(folder, SCHEDULER, r"Scheduler at: +(tcp://127.0.0.1:\d+)\s")

    def staff(self, count):
        """Start workers until so many are alive."""
        self.workers = [worker for worker in self.workers if worker.poll() is None]
        limits = {"OMP_NUM_THREADS": "1", "POLARS_MAX_THREADS": "1"}
        flags = ("--no-nanny", "--nthreads", 1, "--local-directory", self._folder, *QUIET)
        while len(self.workers) < count:
            started = process(WORKER, self.address, *flags, folder=self._folder, **limits)
            self.workers.append(self._stack.enter_context(started))
        with Client(self.address, set_as_default=False) as client:
            wait_until(lambda: len(client.nthreads()) == count)

    def kill_a_worker(self):
        self.workers[-1].kill()
        self.workers[-1].wait()

    def set_environment(self, settings):
        with Client(self.address, set_as_default=False) as client:
            client.run(lambda: os.environ.update(settings))


@contextmanager
def dask_cluster(folder, workers=2):
    with ExitStack() as stack:
        cluster = Cluster(folder, stack)
        cluster.staff(workers)
        yield cluster


class Store:
    """Moto's S3. Nothing here can reach another endpoint, or ask a machine for its credentials."""

    def __init__(self, port, folder):
        self.endpoint = f"http://127.0.0.1:{port}"
        self.environment = {
            "AWS_ACCESS_KEY_ID": KEY_ID,
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_REGION": "us-east-1",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_ENDPOINT_URL": self.endpoint,
            "AWS_ALLOW_HTTP": "true",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_METADATA_ENDPOINT": self.endpoint,
            "AWS_EC2_METADATA_SERVICE_ENDPOINT": self.endpoint,
            "AWS_CONFIG_FILE": str(folder / "none"),
            "AWS_SHARED_CREDENTIALS_FILE": str(folder / "none"),
            "NO_PROXY": "127.0.0.1",
        }

    @cached_property
    def client(self):
        session = boto3.Session(KEY_ID, SECRET, region_name="us-east-1")
        return session.client("s3", endpoint_url=self.endpoint)

    @contextmanager
    def refusing(self):
        """Moto checks signatures once it is told to, and it knows no such key."""
        self._unchecked_requests("0")
        try:
            yield
        finally:
            self._unchecked_requests("inf")

    def _unchecked_requests(self, count):
        request = urllib.request.Request(
            f"{self.endpoint}/moto-api/reset-auth", count.encode(), {"Content-Type": "text/plain"}
        )
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as answer:
            assert json.load(answer)["status"] == "ok"


@contextmanager
def s3_store(folder):
    with process("moto.server", "-H", "127.0.0.1", "-p", 0, folder=folder):
        yield Store(announced(folder, "moto.server", r"http://127.0.0.1:(\d+)\s"), folder)


class Bucket:
    def __init__(self, name, store):
        self.name, self.url, self._client = name, f"s3://{name}", store.client
        self._client.create_bucket(Bucket=name)

    def put(self, key, data, **more):
        self._client.put_object(Bucket=self.name, Key=key, Body=data, **more)
        return f"{self.url}/{key}"

    def put_folder(self, prefix, folder):
        for path in (path for path in folder.rglob("*") if path.is_file()):
            self.put(f"{prefix}/{path.relative_to(folder).as_posix()}", path.read_bytes())
        return f"{self.url}/{prefix}"

    def get(self, key):
        return self._client.get_object(Bucket=self.name, Key=key)["Body"].read()

    def remove(self, key):
        self._client.delete_object(Bucket=self.name, Key=key)

    def names(self, prefix=""):
        listed = self._client.list_objects_v2(Bucket=self.name, Prefix=prefix)
        return [each["Key"] for each in listed.get("Contents", [])]
