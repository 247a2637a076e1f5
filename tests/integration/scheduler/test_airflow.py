"""Airflow on SQLite, with the real spark-submit."""

import json
import shutil
import socket
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from spark_histtest import histogram_test
from tests.integration.support import ROOT, run, standalone_master

CHOICES = """
from airflow import DAG
from spark_histtest.airflow import HistogramTestOperator

with DAG("choices", default_args={"retries": 2}, params={"lake": ""}):
    for name, more in {"fail": {}, "skip": {"on_reject": "skip"}, "pass": {"on_reject": "pass"}}.items():
        HistogramTestOperator(task_id=name, source="{{ params.lake }}/orders", column="--comb; $(id)", k=1, **more)
"""
# A spark-submit that succeeds although no driver ran, as on a cluster.
SILENT = """
import os
from airflow import DAG
from spark_histtest.airflow import HistogramTestOperator

CLOSED = os.environ.get("CLOSED_ADDRESS")

class Silent(HistogramTestOperator):
    def words(self):
        return ["true"]

    def _get_hook(self):
        hook = super()._get_hook()
        hook._build_spark_submit_command = lambda application: self.words()
        return hook

class Rewriting(Silent):
    def words(self):
        return ["touch", self.output_read_path]

class Vanishing(Silent):
    # As with track_driver_via_k8s_api, where the provider returns normally if Kubernetes answers 404.
    def _get_hook(self):
        hook = super()._get_hook()
        hook._should_track_driver_via_k8s_api = lambda: True
        hook._kubernetes_driver_pod = "driver"
        hook._poll_k8s_driver_via_api = lambda: None
        return hook

class Unread(Silent):
    def words(self):
        return ["touch", os.environ["AIRFLOW_HOME"] + "/submitted in vain"]

with DAG("silent", params={"lake": ""}):
    shared = {"source": "orders", "column": "v", "k": 1}
    Silent(task_id="stale", output_path="file://{{ params.lake }}/yesterday.json", **shared)
    own = {"application_args": ["--run-id=same"], "output_path": f"hdfs://{CLOSED}/r.json", **shared}
    Silent(task_id="earlier_try", output_read_path="{{ params.lake }}/earlier.json", **own)
    Vanishing(task_id="vanished", output_read_path="{{ params.lake }}/earlier.json", **own)
    Rewriting(task_id="this_try", output_read_path="{{ params.lake }}/again.json", **own)
    Unread(task_id="no_library", **own)
    Unread(task_id="container", output_path=f"abfss://lake@{CLOSED}/r.json", retries=2, **shared)
    Silent(task_id="by_conf", conf={"spark.submit.deployMode": "cluster"}, retries=2, **shared)
    Silent(task_id="by_file", properties_file=%r, retries=2, **shared)
""" % str(ROOT / "conf" / "kubernetes.conf")  # noqa: UP031
# A spark-submit that writes down its arguments, and whose driver leaves the verdict that the test has prepared.
YARN = """
import json, os
from pathlib import Path
from airflow import DAG
from spark_histtest.airflow import HistogramTestOperator

class Recorded(HistogramTestOperator):
    def _get_hook(self):
        hook = super()._get_hook()
        home, build = Path(os.environ["AIRFLOW_HOME"]), hook._build_spark_submit_command

        def recorded(application):
            (home / "submitted.json").write_text(json.dumps(build(application)))
            return ["cp", str(home / "prepared.json"), self.output_path]

        hook._build_spark_submit_command = recorded
        return hook

with DAG("yarn", params={"lake": ""}):
    own = {"application_args": ["--run-id=own"], "output_path": "{{ params.lake }}/from_yarn.json"}
    Recorded(task_id="cluster", conn_id="spark_yarn", source="orders", column="v", k=1, **own)
"""
NEXT_RUN = """
import runpy, sys, pendulum
from airflow.timetables.base import TimeRestriction
timetable = runpy.run_path(sys.argv[1])["dag"].timetable
since = TimeRestriction(pendulum.datetime(2026, 3, 1), None, True)
run = timetable.next_dagrun_info(last_automated_data_interval=None, restriction=since)
print(run.logical_date.date(), run.run_after.date())
"""


@pytest.fixture(scope="module")
def airflow(tmp_path_factory):
    home, rng = tmp_path_factory.mktemp("airflow"), np.random.default_rng(0)
    (home / "dags").mkdir()
    shutil.copy(ROOT / "jobs" / "histtest_dag.py", home / "dags")
    (home / "dags" / "choices.py").write_text(CHOICES)
    (home / "dags" / "silent.py").write_text(SILENT)
    (home / "dags" / "yarn.py").write_text(YARN)
    keys = rng.integers(0, 100, 400_000)
    rows = {
        "shard_key": keys,
        "--comb; $(id)": 2 * keys,
        "amount": rng.poisson(30, len(keys)),
        "region": ["north", "south"] * 200_000,
    }
    pq.write_to_dataset(
        pa.table(rows | {"day": np.repeat(["2026-03-01", "2026-03-02"], 200_000)}), home / "lake" / "orders", ["day"]
    )
    settings = {
        "AIRFLOW_HOME": str(home),
        "AIRFLOW__CORE__LOAD_EXAMPLES": "false",
        "AIRFLOW__CORE__DEFAULT_TASK_RETRY_DELAY": "1",
        "AIRFLOW_CONN_SPARK_DEFAULT": json.dumps({"conn_type": "spark", "host": "local[2]"}),
        "AIRFLOW_CONN_SPARK_YARN": json.dumps(
            {"conn_type": "spark", "host": "yarn", "extra": {"deploy-mode": "cluster"}}
        ),
    }
    command = Path(sys.executable).with_name("airflow")
    run([command, "db", "migrate"], home, **settings)
    run([command, "dags", "reserialize"], home, **settings)

    def run_dag(name, status, night="2026-03-02", **changes):
        run(
            [command, "dags", "test", name, night, "--conf", json.dumps({"lake": str(home / "lake")})],
            home,
            status,
            **settings | changes,
        )
        with closing(sqlite3.connect(home / "airflow.db")) as database:
            has_old_table = database.execute("SELECT 1 FROM sqlite_master WHERE name = 'xcom'").fetchone()  # to 3.3
            xcoms = "xcom x ON x.task_id = t.task_id" if has_old_table else "xcom_v2 x ON x.task_instance_id = t.id"
            query = (
                f"SELECT t.task_id, state, try_number, value FROM task_instance t LEFT JOIN {xcoms}"
                " AND key = 'verdict' WHERE t.dag_id = ? ORDER BY try_number"
            )
            return {
                task: (state, tries, json.loads(value or "null"))
                for task, state, tries, value in database.execute(query, [name])
            }

    return home, run_dag


def test_the_example_dag_passes_its_first_night_and_a_retry_or_backfill_adds_no_copy(airflow):
    home, run_dag = airflow
    with standalone_master(home) as (url, _):
        connection = json.dumps({"conn_type": "spark", "host": url})
        for night in ("2026-03-02", "2026-03-01", "2026-03-02"):
            assert run_dag("histtest_nightly", 0, night, AIRFLOW_CONN_SPARK_DEFAULT=connection) == {
                "nothing_is_unusual": ("success", 1, "inconclusive"),
                "shard_keys_are_flat": ("success", 1, "accept"),
            }
    assert sorted(each.name for each in (home / "lake" / "profiles" / "orders").glob("[!.]*.json")) == [
        "2026-03-01.json",
        "2026-03-02.json",
    ]
    stored = pq.read_table(home / "lake" / "histtest_results").to_pandas()
    assert stored[stored.task == "monitor"].groupby("check_id").size().tolist() == [6, 6]
    assert (home / "lake" / "reports" / "2026-03-02.html").exists()


def test_a_reject_fails_without_a_retry_or_skips_or_passes(airflow):
    assert airflow[1]("choices", 1) == {
        "fail": ("failed", 1, "reject"),
        "skip": ("skipped", 1, "reject"),
        "pass": ("success", 1, "reject"),
    }


def test_only_this_trys_verdict_is_taken_and_no_job_starts_whose_verdict_could_not_be_read(airflow):
    home, run_dag = airflow
    yesterday = histogram_test([1, 1], k=1).to_dict() | {"run_id": "silent/stale/yesterday"}
    (home / "lake" / "yesterday.json").write_text(json.dumps(yesterday))
    for name in ("earlier", "again"):
        (home / "lake" / f"{name}.json").write_text(json.dumps(yesterday | {"run_id": "same"}))
    failing = ["stale", "earlier_try", "vanished", "no_library", "container", "by_conf", "by_file"]
    with socket.socket() as closed:  # bound, and never listening
        closed.bind(("127.0.0.1", 0))
        ended = run_dag("silent", 1, CLOSED_ADDRESS=f"127.0.0.1:{closed.getsockname()[1]}")
    assert ended == dict.fromkeys(failing, ("failed", 1, None)) | {"this_try": ("success", 1, "accept")}
    assert not (home / "submitted in vain").exists()


def test_the_example_dag_checks_the_day_that_has_ended(airflow):
    said = run(
        [sys.executable, "-c", NEXT_RUN, ROOT / "jobs" / "histtest_dag.py"], airflow[0], AIRFLOW_HOME=str(airflow[0])
    )
    assert said.splitlines()[-1] == "2026-03-01 2026-03-02"


def test_yarn_cluster_mode_submits_the_job_and_takes_the_drivers_verdict(airflow):
    home, run_dag = airflow
    (home / "prepared.json").write_text(json.dumps(histogram_test([1, 1], k=1).to_dict() | {"run_id": "own"}))
    assert run_dag("yarn", 0) == {"cluster": ("success", 1, "accept")}
    words = json.loads((home / "submitted.json").read_text())
    assert [words[words.index(flag) + 1] for flag in ("--master", "--deploy-mode")] == ["yarn", "cluster"]
    job = [Path(word).name for word in words].index("histtest_job.py")
    output = f"--output={home / 'lake' / 'from_yarn.json'}"
    assert words[job + 1 :] == ["test", "--run-id=own", output, "--column=v", "--k=1", "--", "orders"]


def test_a_templated_length_of_period_needs_a_period(airflow):
    program = """
from spark_histtest import HisttestError
from spark_histtest.airflow import MonitorOperator

try:
    MonitorOperator(task_id="check", source="orders", period_by="at", every="{{ params.every }}")
except HisttestError as error:
    print(error)
"""
    assert "give period as well" in run([sys.executable, "-c", program], airflow[0], AIRFLOW_HOME=str(airflow[0]))


FLAGS = """
from spark_histtest._arguments import Task
from spark_histtest._cli.arguments import parser
from spark_histtest.airflow import MonitorOperator

operator = MonitorOperator(
    task_id="night", source="orders", period_by=["year", "month", "day"], time_zone="Europe/Berlin",
    accept_periods=["2026-03-01"], smallest_changes={"rows": 0.02},
)
given = parser().parse_args(operator._job_arguments(Task.MONITOR, "out.json", "own", ["--run-id=own"]))
print(given.period, given.period_by, given.time_zone, given.accept_period, given.smallest_change, given.run_id)
"""


def test_a_baseline_option_becomes_its_flag(airflow):
    program = """
from spark_histtest._arguments import Task
from spark_histtest.airflow import DriftOperator

operator = DriftOperator(task_id="d", source="t", baseline_option={"versionAsOf": "3"})
print(operator._job_arguments(Task.DRIFT, "o", "r", []))
"""
    assert "--baseline-option=versionAsOf=3" in run(
        [sys.executable, "-c", program], airflow[0], AIRFLOW_HOME=str(airflow[0])
    )


def test_the_operators_arguments_become_flags_that_the_command_takes(airflow):
    said = run([sys.executable, "-c", FLAGS], airflow[0], AIRFLOW_HOME=str(airflow[0]))
    assert "{{ ts }} year,month,day Europe/Berlin ['2026-03-01'] ['rows=0.02'] own" in said
