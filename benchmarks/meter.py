"""A Spark session on loopback, and what one action costs in it."""

from __future__ import annotations

import json
import os
import re
import statistics
import sys
import threading
import time
import urllib.request
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import psutil
from pyspark.sql import SparkSession

from spark_histtest._cli.jvm import ensure_java


def session(master: str = "local[*]", **settings: str) -> SparkSession:
    ensure_java()
    os.environ |= {"SPARK_LOCAL_IP": "127.0.0.1", "PYSPARK_PYTHON": sys.executable}
    usual = {"spark.driver.memory": "6g", "spark.ui.showConsoleProgress": "false", "spark.log.level": "ERROR"}
    return SparkSession.builder.master(master).config(map=usual | settings).getOrCreate()


@dataclass(frozen=True)
class Cost:
    seconds: float
    rows_read: int
    shuffled: int  # bytes
    to_driver: int  # bytes of task results
    python_peak: int  # the driver's resident bytes
    longest_task: float  # seconds
    answer: Any


def _status(spark: SparkSession, path: str) -> Any:
    context = spark.sparkContext
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(f"{context.uiWebUrl}/api/v1/applications/{context.applicationId}/{path}") as reply:
        return json.load(reply)


def measure_once(spark: SparkSession, action: Callable[[], Any]) -> Cost:
    group, done, peak = uuid.uuid4().hex, threading.Event(), [psutil.Process().memory_info().rss]

    def watch() -> None:
        while not done.wait(0.02):
            peak[0] = max(peak[0], psutil.Process().memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    spark.sparkContext.setJobGroup(group, "benchmark")
    start = time.perf_counter()
    answer = action()
    seconds = time.perf_counter() - start
    done.set()
    spark.sparkContext._jsc.sc().listenerBus().waitUntilEmpty()
    jobs = [job for job in _status(spark, "jobs") if job.get("jobGroup") == group]
    numbers = {number for job in jobs for number in job["stageIds"]}
    stages = [stage for stage in _status(spark, "stages?status=complete") if stage["stageId"] in numbers]
    slowest = [
        _status(spark, f"stages/{stage['stageId']}/{stage['attemptId']}/taskSummary?quantiles=1")["executorRunTime"][0]
        for stage in stages
    ]
    totals = (sum(stage[name] for stage in stages) for name in ("inputRecords", "shuffleWriteBytes", "resultSize"))
    read, shuffled, results = totals
    return Cost(seconds, read, shuffled, results, peak[0], max(slowest, default=0) / 1000, answer)


def measure(spark: SparkSession, action: Callable[[], Any], repeats: int = 3) -> Cost:
    return _typical([measure_once(spark, action) for _ in range(repeats)])


def in_turn(spark: SparkSession, actions: Sequence[Callable[[], Any]], rounds: int = 5) -> list[Cost]:
    """After a round that warms up. Taking turns spreads the machine's slow minutes over both sides of a ratio."""
    costs = [[measure_once(spark, action) for action in actions] for _ in range(rounds + 1)]
    return [_typical(each) for each in zip(*costs[1:], strict=True)]


def _typical(costs: Sequence[Cost]) -> Cost:
    """The last run's counts, with the median time."""
    return replace(costs[-1], seconds=statistics.median(cost.seconds for cost in costs))


def jvm_peak(spark: SparkSession) -> int:
    """The most bytes that the driver's JVM has had resident. In local mode that includes the executor. Linux only."""
    status = Path(f"/proc/{spark._jvm.ProcessHandle.current().pid()}/status").read_text()
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", status)[1])
