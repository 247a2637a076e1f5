"""Operators for Airflow 2.10 and later. They need the extra `spark-histtest[airflow]`. See docs/deployment.md."""

from __future__ import annotations

import argparse
import json
import os
import re
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from airflow.providers.apache.spark.operators.spark_submit import SparkSubmitOperator

try:
    from airflow.sdk import ObjectStoragePath
except ImportError:  # Airflow 2
    from airflow.io.path import ObjectStoragePath
try:
    from airflow.sdk.exceptions import AirflowException, AirflowFailException, AirflowSkipException
except ImportError:  # before Airflow 3.2
    from airflow.exceptions import AirflowException, AirflowFailException, AirflowSkipException

from spark_histtest._checks import one_of
from spark_histtest._choices import Task
from spark_histtest._errors import ArgumentError
from spark_histtest._results.codec import encode
from spark_histtest._results.conversions import read_record
from spark_histtest._results.text.summary import by_urgency, verdict_table
from spark_histtest._results.text.whole_tables import drift_summary, monitor_summary

__all__ = ["DriftOperator", "HistogramTestOperator", "MonitorOperator", "ProfileOperator"]

_JOB = str(Path(__file__).parent / "_cli" / "submit" / "histtest_job.py")
_DEPLOY_MODE = "spark.submit.deployMode"
_DATA_FLAGS = ("table", "column", "group_by", "where")
_VERDICT_FLAGS = (*_DATA_FLAGS, "baseline", "epsilon", "delta", "report", "results_path", "results_table")
_FIELDS = (*SparkSubmitOperator.template_fields, "source", "output_path", "output_read_path")
_TABLE_FLAGS = ("exclude", "distinct_by")
_KEPT_OF_DRIFT = ("fineness", "skipped")
_KEPT = ("column", "group", "verdict", "reason", "k", "distance", "samples", "seed")
_ACTIONS = ("fail", "skip", "pass")
_SHOWN = 20  # results, in the message of a task that fails

Names = str | Sequence[str] | None


class _Output(NamedTuple):
    """The file of results. Every try of a run has the same ID, so only a change shows that this try wrote it."""

    text: str
    modified: Any


class _Command(SparkSubmitOperator):
    """Runs one command by spark-submit, and reads back the JSON that it wrote."""

    template_ext: Sequence[str] = ()  # a path that ends in .json names data, not a template
    _flags: Sequence[str] = ()  # attributes that become flags

    def __init__(
        self,
        *,
        source: str | None = None,
        table: str | None = None,
        column: Names = None,
        group_by: Names = None,
        where: str | None = None,
        output_path: str | None = None,
        output_conn_id: str | None = None,
        output_read_path: str | None = None,
        application: str = _JOB,
        name: str = "histtest",
        **kwargs: Any,
    ) -> None:
        super().__init__(application=application, name=name, **kwargs)
        if (source is None) == (table is None):
            raise ArgumentError("give either source, a path, or table, a name in the catalog")
        self.source, self.table, self.column, self.group_by, self.where = source, table, column, group_by, where
        if output_read_path is not None and output_path is None:
            raise ArgumentError("output_read_path is another name for output_path; give that too")
        self.output_path, self.output_conn_id, self.output_read_path = output_path, output_conn_id, output_read_path
        self._is_tracked = False

    def _submit(self, command: Task, context: Any) -> list[Any]:
        extra: Any = getattr(self, "application_args", None)
        if self.output_path is None and self._deploys_to_cluster():
            raise AirflowFailException(
                "in cluster deploy mode the verdict comes back through a file; set `output_path`"
            )
        run_id = _own_run_id(extra or []) or f"{self.dag_id}/{self.task_id}/{context['run_id']}"
        with tempfile.TemporaryDirectory() as folder:
            output = self.output_path or f"file://{folder}/results.json"
            before = self._output_before_the_job(output)
            self._without_a_way_to_resume()
            self.application_args = self._words(command, output, run_id, extra or [])
            try:
                super().execute(context)
            finally:
                self.application_args = extra
            after = self._read(output)
        is_new = after is not None and (after != before or self._is_tracked)
        results = [json.loads(line) for line in after.text.splitlines()] if after and is_new else []
        # On a cluster, spark-submit can succeed although the driver has failed.
        if not results or any(result.get("run_id") != run_id for result in results):
            raise AirflowException(
                f"{output} holds no result of this run and try, so the driver failed or wrote elsewhere; read the"
                " driver's log, and in cluster deploy mode set `output_path` to a path that Spark and Airflow share"
            )
        return results

    def execute_resumable(self, context: Any) -> Any:
        """From Airflow 3.3. It may take up an earlier try's job, and fails by itself if that job's driver does."""
        self._is_tracked = True
        return super().execute_resumable(context)

    def _output_before_the_job(self, output: str) -> _Output | None:
        """What an earlier try has left. If the worker cannot even look, the job would run for nothing."""
        mend = "set `output_read_path` to a name that the worker can read, such as a mount or one of Airflow's URIs"
        if self.output_read_path is None and re.match(r"(abfss?|wasbs?)://[^/]*@", output):
            raise AirflowFailException(
                f"Airflow would take the container in {output} for a connection; {mend}: abfs://CONTAINER/PATH"
            )
        try:
            return self._read(output)
        except Exception as error:  # each file system has errors of its own
            place = self.output_read_path or output
            raise AirflowException(f"this worker cannot read {place} ({error!r}); {mend}") from error

    def _read(self, output: str) -> _Output | None:
        place = self.output_read_path or output
        local = re.fullmatch(r"(?:file://)?(/.*)", place)
        file = Path(local[1]) if local else ObjectStoragePath(place, conn_id=self.output_conn_id)
        if not file.exists():
            return None
        return _Output(file.read_text(encoding="utf-8", errors="replace"), file.stat().st_mtime)

    def _without_a_way_to_resume(self) -> None:
        """From Airflow 3.3 the provider refuses YARN's cluster mode if it is to resume a job that it cannot track."""
        hook = self._get_hook()
        if getattr(hook, "_is_yarn_cluster_mode", False) and not getattr(hook, "_yarn_track_via_rm_api", False):
            self.durable = False

    def _deploys_to_cluster(self) -> bool:
        """In spark-submit's order: its flag, then --conf, then the file of properties."""
        hook = self._get_hook()
        mode = hook._connection["deploy_mode"] or (self.conf or {}).get(_DEPLOY_MODE)
        folder = os.environ.get("SPARK_CONF_DIR") or os.path.join(os.environ.get("SPARK_HOME", ""), "conf")
        properties = Path(getattr(self, "properties_file", None) or os.path.join(folder, "spark-defaults.conf"))
        if not mode and properties.is_file():
            lines = re.findall(rf"(?m)^\s*{re.escape(_DEPLOY_MODE)}[\s=:]+(\w+)", properties.read_text("utf-8"))
            mode = lines[-1] if lines else None
        return mode == "cluster"

    def _words(self, command: Task, output: str, run_id: str, extra: Sequence[Any]) -> list[str]:
        """Each value is one word with its flag, so no rendered text can become an option."""
        words = [command.value, f"--run-id={run_id}", *map(str, extra), f"--output={output}"]
        for name in self._flags:
            value = getattr(self, name)
            values = value if isinstance(value, (list, tuple)) else [] if value is None else [value]
            flag = "skip-period" if name == "skip_periods" else name.replace("_", "-")
            words += [f"--{flag}={each}" for each in values]
        return words if self.source is None else [*words, "--", str(self.source)]


class _Verdicts(_Command):
    """A command whose verdicts decide what becomes of the task."""

    def __init__(
        self,
        *,
        baseline: Names = None,
        epsilon: float | str | None = None,
        delta: float | str | None = None,
        report: str | None = None,
        results_path: str | None = None,
        results_table: str | None = None,
        on_reject: str = "fail",
        on_inconclusive: str = "fail",
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.baseline, self.epsilon, self.delta, self.report = baseline, epsilon, delta, report
        self.results_path, self.results_table = results_path, results_table
        self.on_reject = one_of("on_reject", on_reject, _ACTIONS)
        self.on_inconclusive = one_of("on_inconclusive", on_inconclusive, _ACTIONS)

    def _judge(self, command: Task, context: Any) -> str:
        results = [read_record(each) for each in self._submit(command, context)]
        verdict = by_urgency(results)[0].verdict
        context["ti"].xcom_push("verdict", verdict)
        kept = (*_KEPT, *_KEPT_OF_DRIFT) if command == Task.DRIFT else _KEPT
        context["ti"].xcom_push("results", [{name: encode(getattr(each, name)) for name in kept} for each in results])
        actions = {"reject": self.on_reject, "inconclusive": self.on_inconclusive}
        for action, outcome in (("fail", AirflowFailException), ("skip", AirflowSkipException)):
            if causes := by_urgency([result for result in results if actions.get(result.verdict) == action]):
                if command == Task.MONITOR:
                    raise outcome("\n".join(monitor_summary(results).splitlines()[: _SHOWN + 1]))
                listed = (drift_summary if command == Task.DRIFT else verdict_table)(causes[:_SHOWN])
                raise outcome(f"{causes[0].reason}\n{listed}")
        return verdict


class HistogramTestOperator(_Verdicts):
    """Runs `histtest test` (with `k`), `compare` (with `baseline`) or `select` (with neither) by spark-submit.

    The arguments are the command line's; `application_args` adds any other flag, and the rest go to
    `SparkSubmitOperator`. XCom gets `verdict`, the worst of all, and `results`, a short form of each.
    `on_reject` and `on_inconclusive` are "fail" (without retries), "skip" or "pass".
    In cluster deploy mode, set `output_path` to a path that both Spark and Airflow can reach. If the worker knows that
    file by another name, such as a mount of HDFS, give that as `output_read_path`.
    """

    _flags = (*_VERDICT_FLAGS, "k", "max_k")
    template_fields: Sequence[str] = (*_FIELDS, *_flags)

    def __init__(
        self, *, column: str | Sequence[str], k: int | str | None = None, max_k: int | str | None = None, **kwargs: Any
    ) -> None:
        super().__init__(column=column, **kwargs)
        if sum(each is not None for each in (k, max_k, self.baseline)) > 1:
            raise ArgumentError("k (test), max_k (select) and baseline (compare) exclude each other; give one")
        self.k, self.max_k = k, max_k

    def execute(self, context: Any) -> str:
        return self._judge(
            Task.TEST if self.k is not None else Task.SELECT if self.baseline is None else Task.COMPARE, context
        )


class DriftOperator(_Verdicts):
    """Runs `histtest drift`, with the arguments and the XComs of `HistogramTestOperator`.

    `baseline` names profiles: a path or a glob, or a list of them. Every column is compared, unless `column` or
    `exclude` says otherwise.
    """

    _flags = (
        *_VERDICT_FLAGS,
        *_TABLE_FLAGS,
        "baseline_source",
        "baseline_table",
        "baseline_where",
        "delta_scope",
        "tolerance",
    )
    template_fields: Sequence[str] = (*_FIELDS, *_flags)

    def __init__(
        self,
        *,
        exclude: Names = None,
        baseline_source: str | None = None,
        baseline_table: str | None = None,
        baseline_where: str | None = None,
        delta_scope: str | None = None,
        distinct_by: str | None = None,
        tolerance: float | str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.tolerance = tolerance
        if bool(self.baseline) == bool(baseline_source or baseline_table or baseline_where):
            raise ArgumentError(
                "give either baseline, some profiles, or baseline_source, baseline_table or baseline_where"
            )
        self.baseline_source, self.baseline_table, self.baseline_where = baseline_source, baseline_table, baseline_where
        self.exclude, self.delta_scope, self.distinct_by = exclude, delta_scope, distinct_by

    def execute(self, context: Any) -> str:
        return self._judge(Task.DRIFT, context)


class MonitorOperator(_Verdicts):
    """Runs `histtest monitor`, with the arguments and the XComs of `HistogramTestOperator`.

    `history` is the folder of this table's profiles. `period` defaults to the run's logical date, so that a retry or a
    backfill replaces its own profile. With `period_by`, the source is the whole table. A young table has too little
    history, so an inconclusive verdict passes by default.
    """

    _period_flags = ("history", "period", "period_by", "every", "skip_periods")
    _flags = (*_DATA_FLAGS, *_TABLE_FLAGS, *_period_flags, "delta", "report", "results_path", "results_table")
    template_fields: Sequence[str] = (*_FIELDS, *_flags)

    def __init__(
        self,
        *,
        history: str | None = None,
        period: str | None = "{{ ds }}",
        period_by: str | None = None,
        every: str | None = None,
        skip_periods: Names = None,
        exclude: Names = None,
        distinct_by: str | None = None,
        on_inconclusive: str = "pass",
        **kwargs: Any,
    ) -> None:
        super().__init__(on_inconclusive=on_inconclusive, **kwargs)
        if self.baseline is not None or self.epsilon is not None:
            raise ArgumentError("monitor judges by the history, and takes neither baseline nor epsilon; leave them out")
        if history is None and period_by is None:
            raise ArgumentError("give history, a folder of profiles, or period_by, a column of dates or times, or both")
        if every == "hour" and period == "{{ ds }}":  # a date alone would name the day's first hour
            period = "{{ ts }}"
        self.history, self.period, self.exclude, self.distinct_by = history, period, exclude, distinct_by
        self.period_by, self.every, self.skip_periods = period_by, every, skip_periods

    def execute(self, context: Any) -> str:
        return self._judge(Task.MONITOR, context)


class ProfileOperator(_Command):
    """Runs `histtest profile`, stores the profile at `output_path`, and returns that path."""

    _flags = (*_DATA_FLAGS, *_TABLE_FLAGS, "report")
    template_fields: Sequence[str] = (*_FIELDS, *_flags)

    def __init__(
        self,
        *,
        output_path: str,
        exclude: Names = None,
        distinct_by: str | None = None,
        report: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(output_path=output_path, **kwargs)
        self.exclude, self.distinct_by, self.report = exclude, distinct_by, report

    def execute(self, context: Any) -> str | None:
        self._submit(Task.PROFILE, context)
        return self.output_path


def _own_run_id(words: Sequence[Any]) -> str | None:
    """The one that the user gave in `application_args`."""
    reader = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    reader.add_argument("--run-id")
    return reader.parse_known_args(list(map(str, words)))[0].run_id
