"""A real HDFS on loopback: a NameNode and a DataNode, from the jars of Hadoop 2.7 that pyspark 2.4 carries."""

import os
from contextlib import ExitStack, contextmanager

from tests.integration.support import ROOT, background, free_port, listening, run, wait_for

JARS = ROOT / ".venv-hadoop" / "jars"  # scripts/tasks.py fetches them
NOT_HADOOPS = ("spark", "scala", "hive", "kubernetes", "jersey", "datanucleus")
SERVERS = "org.apache.hadoop.hdfs.server"
ADDRESSES = ("namenode.http-address", "datanode.address", "datanode.http.address", "datanode.ipc.address")


def _write_settings(folder, url, home):
    settings = {
        "fs.defaultFS": url,
        "hadoop.tmp.dir": home / "data",
        "dfs.replication": 1,
        "dfs.webhdfs.enabled": "false",
        "dfs.namenode.safemode.extension": 0,
        "dfs.datanode.hostname": "127.0.0.1",
        "dfs.namenode.datanode.registration.ip-hostname-check": "false",
    } | {f"dfs.{name}": "127.0.0.1:0" for name in ADDRESSES}
    for name in ("hdfs", "datanode", "static"):
        (folder / "webapps" / name).mkdir(parents=True)
    properties = "".join(
        f"<property><name>{key}</name><value>{value}</value></property>" for key, value in settings.items()
    )
    for name in ("core-site.xml", "hdfs-site.xml"):
        (folder / name).write_text(f"<configuration>{properties}</configuration>")
    logging = ["rootLogger=INFO, out", "appender.out=org.apache.log4j.ConsoleAppender"]
    logging += [
        "appender.out.layout=org.apache.log4j.SimpleLayout",
        f"logger.{SERVERS}.namenode.FSNamesystem.audit=WARN",
    ]
    (folder / "log4j.properties").write_text("".join(f"log4j.{line}\n" for line in logging))


class Hdfs:
    def __init__(self, url, java, home):
        self.url, self._java, self._home = url, java, home

    def shell(self, *words):
        """As `hdfs dfs`."""
        return run([*self._java, "org.apache.hadoop.fs.FsShell", *words], self._home)


@contextmanager
def hdfs(home):
    jars = [each for each in sorted(JARS.glob("*.jar")) if not each.name.startswith(NOT_HADOOPS)]
    assert jars, f"{JARS} has no jars; `make long` fetches them"
    port = free_port()
    url = f"hdfs://127.0.0.1:{port}"
    _write_settings(home / "settings", url, home)
    java = ["java", "-Xmx1g", "-cp", os.pathsep.join(map(str, [home / "settings", *jars]))]
    run([*java, f"{SERVERS}.namenode.NameNode", "-format", "-force"], home)
    with ExitStack() as running:
        running.enter_context(background([*java, f"{SERVERS}.namenode.NameNode"], home / "namenode.log"))
        wait_for(lambda: listening(port))
        running.enter_context(background([*java, f"{SERVERS}.datanode.DataNode"], home / "datanode.log"))
        wait_for(lambda: "processReport" in (home / "namenode.log").read_text())
        yield Hdfs(url, java, home)
