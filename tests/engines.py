"""Real SQL engines. Each is a function that gives an expression's value on every row of a frame."""

import os
import shutil
import signal
import socket
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing, contextmanager
from datetime import date, datetime
from itertools import count
from pathlib import Path

import duckdb
import polars as pl
import pytest

POSTGRESQL_TYPES = {
    pl.Float32: "real",
    pl.Float64: "double precision",
    pl.Int32: "integer",
    pl.UInt32: "bigint",
    pl.Int64: "bigint",
    pl.UInt64: "numeric(20)",
    pl.Decimal: "numeric",
    pl.String: "text",
    pl.Binary: "bytea",
    pl.Boolean: "boolean",
    pl.Date: "date",
    pl.Datetime: "timestamp",
}


def quoted(name):
    return '"' + name.replace('"', '""') + '"'


@contextmanager
def sqlite_engine(folder):
    def stored(cell):
        if isinstance(cell, datetime):
            return cell.isoformat(" ")
        if isinstance(cell, int) and cell >= 2**63:
            return str(cell)
        return cell.isoformat() if isinstance(cell, date) else cell

    def run(frame, expression):
        kinds = {pl.Int64: "INTEGER", pl.UInt64: "TEXT"}
        columns = [f"{quoted(each.name)} {kinds.get(each.dtype, '')}" for each in frame]
        rows = frame.cast({pl.Decimal: pl.Float64}).rows()
        with closing(sqlite3.connect(":memory:")) as database:
            database.execute(f"CREATE TABLE t ({', '.join(columns)})")
            insert = f"INSERT INTO t VALUES ({', '.join('?' * frame.width)})"
            database.executemany(insert, [list(map(stored, row)) for row in rows])
            return [
                row[0] for row in database.execute(f"SELECT {expression} FROM t ORDER BY rowid")
            ]

    yield run


@contextmanager
def duckdb_engine(folder):
    def run(frame, expression):
        frame.with_row_index("place").write_parquet(path := folder / "rows.parquet")
        with closing(duckdb.connect(config={"threads": 1})) as database:
            database.read_parquet(str(path)).create("t")
            found = database.execute(f"SELECT {expression} FROM t ORDER BY place").fetchall()
        return [row[0] for row in found]

    yield run


@contextmanager
def postgresql_engine(folder):
    def run(frame, expression):
        frame = frame.with_row_index("place")
        columns = [f"{quoted(c.name)} {POSTGRESQL_TYPES[c.dtype.base_type()]}" for c in frame]
        frame = frame.with_columns(("\\x" + pl.col(pl.Binary).bin.encode("hex")).name.keep())
        commands = [
            f"CREATE TEMPORARY TABLE t ({', '.join(columns)})",
            "COPY t FROM STDIN (FORMAT csv)",
            f"SELECT {expression} FROM t ORDER BY place",
        ]
        done = subprocess.run(
            [*client, *(f"--command={command}" for command in commands)],
            input=frame.write_csv(include_header=False),
            capture_output=True,
            encoding="utf-8",
        )
        assert (done.returncode, done.stderr) == (0, "")
        return [int(line) if line.isdigit() else line or None for line in done.stdout.splitlines()]

    with _postgresql_server() as client:
        yield run


@contextmanager
def _postgresql_server():
    """Yields the command of a client that is connected to it."""
    found = shutil.which("initdb") or max(
        Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=""
    )
    if not found or os.name != "posix":
        pytest.skip("PostgreSQL is not installed")
    programs, user = Path(found).resolve().parent, "nobody" if os.getuid() == 0 else None
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = str(probe.getsockname()[1])
    # PostgreSQL refuses to run as root, and no other user can enter pytest's folders.
    with tempfile.TemporaryDirectory() as data:
        if user:
            shutil.chown(data, user)
        quiet = {"user": user, "cwd": data, "stdout": subprocess.DEVNULL}
        setup = ["-U", "r2p", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync"]
        subprocess.run([programs / "initdb", "-D", data, *setup], check=True, **quiet)
        address = ["-h", "127.0.0.1", "-p", port]
        server = subprocess.Popen([programs / "postgres", "-D", data, *address, "-k", ""], **quiet)
        try:
            _wait_for([programs / "pg_isready", "-q", *address], server)
            target = f"host=127.0.0.1 port={port} user=r2p dbname=postgres client_encoding=UTF8"
            yield [programs / "psql", "-XqAt", target]
        finally:
            server.send_signal(signal.SIGINT)
            server.wait()


def _wait_for(check, server):
    for _ in range(600):
        assert server.poll() is None, "PostgreSQL stopped"
        if subprocess.run(check).returncode == 0:
            return
        time.sleep(0.1)
    pytest.fail("PostgreSQL did not start")


@contextmanager
def spark_engine(folder):
    numbers = count()

    def run(frame, expression):
        frame.with_row_index("place").write_parquet(path := folder / f"{next(numbers)}.parquet")
        session.read.parquet(str(path)).createOrReplaceTempView("t")
        rows = session.sql(f"SELECT place, {expression} FROM t").collect()
        return [value for _, value in sorted(map(tuple, rows))]

    with spark_session(folder) as session:
        yield run


@contextmanager
def spark_session(folder):
    sql = pytest.importorskip("pyspark.sql")
    if not shutil.which("java"):
        pytest.skip("Spark needs Java")
    settings = {
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC",
        "spark.ui.enabled": "false",
        "spark.sql.session.timeZone": "UTC",
        "spark.sql.warehouse.dir": str(folder / "warehouse"),
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
        patch.setenv("PYSPARK_PYTHON", sys.executable)
        session = sql.SparkSession.builder.master("local[1]").config(map=settings).getOrCreate()
    java = session.sparkContext._gateway.proc
    try:
        yield session
    finally:
        session.stop()
        java.terminate()
        java.wait()


# Each engine, and the dialect that is written for it.
ENGINES = {
    "sqlite": (sqlite_engine, "standard"),
    "duckdb": (duckdb_engine, "standard"),
    "postgresql": (postgresql_engine, "postgresql"),
    "spark": (spark_engine, "spark"),
}
