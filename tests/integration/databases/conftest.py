"""PostgreSQL and MariaDB on loopback, from Debian's packages, and a Spark that has their drivers."""

import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest
from pyspark.sql import SparkSession

from tests.integration.support import free_port, wait_for

DRIVERS = "/usr/share/java/postgresql.jar:/usr/share/java/mariadb-java-client.jar"
AS_NOBODY = {"user": "nobody"} if os.geteuid() == 0 else {}  # neither server runs as root


@dataclass
class Database:
    url: str
    client: list
    log: Path = None

    def run(self, sql):
        said = subprocess.run(list(map(str, self.client)), input=sql, capture_output=True, text=True)
        assert said.returncode == 0, said.stderr
        return said.stdout

    def is_up(self):
        return subprocess.run(list(map(str, self.client)), input=b"SELECT 1;", capture_output=True).returncode == 0


@contextmanager
def server(commands, database):
    """`commands` takes a folder, and gives the words that set the server up there and those that start it."""
    with tempfile.TemporaryDirectory() as home, tempfile.NamedTemporaryFile() as log:
        database.log = Path(log.name)
        if AS_NOBODY:
            shutil.chown(home, **AS_NOBODY)
        set_up, start = ([str(word) for word in words] for words in commands(home))
        subprocess.run(set_up, check=True, stdout=log, stderr=log, cwd=home, **AS_NOBODY)
        process = subprocess.Popen(start, stdout=log, stderr=log, cwd=home, **AS_NOBODY)
        try:
            wait_for(database.is_up)
            yield database
        finally:
            process.terminate()
            process.wait()


@pytest.fixture(scope="session")
def postgresql():
    tools, port = max(Path("/usr/lib/postgresql").glob("*/bin")), free_port()
    client = [tools / "psql", "-h", "127.0.0.1", "-p", port, "-U", "shop", "-qAt", "-v", "ON_ERROR_STOP=1", "postgres"]

    def commands(home):
        return (
            [tools / "initdb", "-D", f"{home}/data", "-U", "shop", "-A", "trust", "-E", "UTF8", "--no-locale", "-N"],
            [tools / "postgres", "-D", f"{home}/data", "-h", "127.0.0.1", "-p", port, "-k", home, "-F"],
        )

    with server(commands, Database(f"jdbc:postgresql://127.0.0.1:{port}/postgres?user=shop", client)) as database:
        yield database


@pytest.fixture(scope="session")
def mariadb():
    """Its own clock is in yet another zone."""
    port = free_port()
    client = [
        "mariadb",
        "--no-defaults",
        "-h",
        "127.0.0.1",
        "-P",
        port,
        "-N",
        "--default-character-set=utf8mb4",
        "test",
    ]

    def commands(home):
        own = "--no-defaults", f"--datadir={home}/data"
        listen = "--bind-address=127.0.0.1", f"--port={port}", f"--socket={home}/socket", "--skip-grant-tables"
        settings = "--default-time-zone=+05:45", "--character-set-server=utf8mb4"
        return ["mariadb-install-db", *own], ["/usr/sbin/mariadbd", *own, *listen, *settings]

    with server(commands, Database(f"jdbc:mariadb://127.0.0.1:{port}/test", client)) as database:
        yield database


@pytest.fixture(scope="session")
def spark():
    settings = {
        "spark.driver.extraClassPath": DRIVERS,
        "spark.driver.memory": "600m",
        "spark.ui.enabled": "false",
        "spark.log.level": "OFF",
        "spark.sql.shuffle.partitions": "2",
    }
    session = SparkSession.builder.master("local[2]").config(map=settings).getOrCreate()
    yield session
    session.stop()
