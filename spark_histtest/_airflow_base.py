"""The base classes of the Airflow operators.

An operator turns its attributes into flags, runs one `histtest` command by spark-submit, and reads back the file of
JSON that the command wrote. Any verdicts are pushed to XCom, and then fail the task, skip it or let it pass.
"""

from __future__ import annotations

import argparse
import json
import os
import re
import tempfile
from collections.abc import Mapping, Sequence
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

from spark_histtest._arguments import Task, flag_of, one_of
from spark_histtest._errors import ArgumentError
from spark_histtest._results.codec import encode
from spark_histtest._results.conversions import read_record
from spark_histtest._results.model import INCONCLUSIVE, REJECT, Record
from spark_histtest._results.text.common import by_urgency
from spark_histtest._results.text.summary import verdict_table
from spark_histtest._results.text.whole_tables import drift_summary, monitor_summary

# The templated attributes of every operator. Each operator adds those that become its flags.
TEMPLATE_FIELDS = (*SparkSubmitOperator.template_fields, "source", "output_path", "output_read_path")

_JOB_SCRIPT = str(Path(__file__).parent / "_cli" / "submit" / "histtest_job.py")
_DEPLOY_MODE = "spark.submit.deployMode"
_XCOM_FIELDS = ("column", "group", "verdict", "reason", "k", "distance", "samples", "seed")
_MORE_XCOM_FIELDS = {Task.DRIFT: ("fineness", "skipped"), Task.MONITOR: ("period",)}
_ACTIONS = ("fail", "skip", "pass")  # what a verdict may do to the task
_MOST_RESULTS_IN_MESSAGE = 20

Names = str | Sequence[str] | None


class _OutputFile(NamedTuple):
    """The state of the file of results at one moment.

    Every try of a task has the same run ID, so only a change of this state shows that the present try wrote the file.
    """

    text: str
    modified: Any


class CommandOperator(SparkSubmitOperator):
    """An operator that runs one command by spark-submit, and reads back the JSON that it wrote."""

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
        application: str = _JOB_SCRIPT,
        name: str = "histtest",
        **kwargs: Any,
    ) -> None:
        super().__init__(application=application, name=name, **kwargs)
        if (source is None) == (table is None):
            raise ArgumentError("give either source, a path, or table, a name in the catalog")
        self.source = source
        self.table = table
        self.column = column
        self.group_by = group_by
        self.where = where
        if output_read_path is not None and output_path is None:
            raise ArgumentError("output_read_path is another name for output_path; give that too")
        self.output_path = output_path
        self.output_conn_id = output_conn_id
        self.output_read_path = output_read_path
        self._had_succeeded = False  # whether Airflow has found that an earlier try's job succeeded, and ran no other

    def _submit(self, command: Task, context: Any) -> list[Any]:
        """Run the command, and return the JSON objects that it wrote. Raise an error if this try wrote none."""
        user_arguments: Any = getattr(self, "application_args", None)
        if self.output_path is None and self._deploys_to_cluster():
            raise AirflowFailException(
                "in cluster deploy mode the verdict comes back through a file; set `output_path`"
            )
        run_id = _run_id_in(user_arguments or []) or f"{self.dag_id}/{self.task_id}/{context['run_id']}"
        with tempfile.TemporaryDirectory() as folder:
            output = self.output_path or f"file://{folder}/results.json"
            before = self._output_before_the_job(output)
            self._disable_resuming_if_untrackable()
            self.application_args = self._job_arguments(command, output, run_id, user_arguments or [])
            try:
                super().execute(context)
            finally:
                self.application_args = user_arguments
            after = self._read_output(output)
        results = []
        if after is not None and (after != before or self._had_succeeded):
            results = [json.loads(line) for line in after.text.splitlines()]
        # On a cluster, spark-submit can succeed although the driver has failed.
        if not results or any(result.get("run_id") != run_id for result in results):
            raise AirflowException(
                f"{output} holds no result of this run and try, so the driver failed or wrote elsewhere; read the"
                " driver's log, and in cluster deploy mode set `output_path` to a path that Spark and Airflow share"
            )
        return results

    def execute_resumable(self, context: Any) -> Any:
        """Run or resume a job that Airflow tracks. The provider calls this from Airflow 3.3.

        If an earlier try's job has succeeded, Airflow waits for none, and the unchanged file of results can be trusted.
        """
        self._had_succeeded = True
        return super().execute_resumable(context)

    def poll_until_complete(self, external_id: Any, context: Any) -> None:
        """Wait for a job. That this returns proves nothing: it also does if the driver's pod has vanished."""
        self._had_succeeded = False
        super().poll_until_complete(external_id, context)

    def _output_before_the_job(self, output: str) -> _OutputFile | None:
        """The file that an earlier try has left, or None.

        Raises an error if this worker cannot read that place at all, since the job would then run for nothing.
        """
        remedy = "set `output_read_path` to a name that the worker can read, such as a mount or one of Airflow's URIs"
        if self.output_read_path is None and re.match(r"(abfss?|wasbs?)://[^/]*@", output):
            raise AirflowFailException(
                f"Airflow would take the container in {output} for a connection; {remedy}: abfs://CONTAINER/PATH"
            )
        try:
            return self._read_output(output)
        except Exception as error:  # each file system has errors of its own
            place = self.output_read_path or output
            raise AirflowException(f"this worker cannot read {place} ({error!r}); {remedy}") from error

    def _read_output(self, output: str) -> _OutputFile | None:
        """The text and the modification time of the file of results, or None if it does not exist."""
        place = self.output_read_path or output
        local = re.fullmatch(r"(?:file://)?(/.*)", place)
        file = Path(local[1]) if local else ObjectStoragePath(place, conn_id=self.output_conn_id)
        if not file.exists():
            return None
        return _OutputFile(file.read_text(encoding="utf-8", errors="replace"), file.stat().st_mtime)

    def _disable_resuming_if_untrackable(self) -> None:
        """Ask Airflow not to resume a job in YARN's cluster mode, unless the connection can track it.

        From Airflow 3.3, the provider would otherwise refuse to submit the job.
        """
        hook = self._get_hook()
        if getattr(hook, "_is_yarn_cluster_mode", False) and not getattr(hook, "_yarn_track_via_rm_api", False):
            self.durable = False

    def _deploys_to_cluster(self) -> bool:
        """Whether the driver will run on the cluster, and not on this worker.

        The deploy mode is looked up in spark-submit's order: its flag, then --conf, then the file of properties.
        """
        hook = self._get_hook()
        mode = hook._connection["deploy_mode"] or (self.conf or {}).get(_DEPLOY_MODE)
        folder = os.environ.get("SPARK_CONF_DIR") or os.path.join(os.environ.get("SPARK_HOME", ""), "conf")
        properties = Path(getattr(self, "properties_file", None) or os.path.join(folder, "spark-defaults.conf"))
        if not mode and properties.is_file():
            modes = re.findall(rf"(?m)^\s*{re.escape(_DEPLOY_MODE)}[\s=:]+(\w+)", properties.read_text("utf-8"))
            mode = modes[-1] if modes else None
        return mode == "cluster"

    def _job_arguments(self, command: Task, output: str, run_id: str, user_arguments: Sequence[Any]) -> list[str]:
        """The command line of the job.

        Each value is joined to its flag, as in `--where=...`, so that no rendered template can become an option.
        """
        own_run_id = [] if _run_id_in(user_arguments) else [f"--run-id={run_id}"]
        words = [command.value, *own_run_id, *map(str, user_arguments), f"--output={output}"]
        for name in self._flags:
            words += [f"{flag_of(name)}={value}" for value in _as_sequence(getattr(self, name))]
        if self.source is not None:
            words += ["--", str(self.source)]
        return words


class VerdictOperator(CommandOperator):
    """An operator whose command gives verdicts, which decide whether the task fails, is skipped or passes."""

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
        self.baseline = baseline
        self.epsilon = epsilon
        self.delta = delta
        self.report = report
        self.results_path = results_path
        self.results_table = results_table
        self.on_reject = one_of("on_reject", on_reject, _ACTIONS)
        self.on_inconclusive = one_of("on_inconclusive", on_inconclusive, _ACTIONS)

    def _judge(self, command: Task, context: Any) -> str:
        """Run the command and push its results to XCom. Then fail or skip the task, or return the worst verdict."""
        results = [read_record(stored) for stored in self._submit(command, context)]
        worst_verdict = by_urgency(results)[0].verdict
        context["ti"].xcom_push("verdict", worst_verdict)
        context["ti"].xcom_push("results", [_xcom_form(command, result) for result in results])
        action_on = {REJECT: self.on_reject, INCONCLUSIVE: self.on_inconclusive}
        for action, exception in (("fail", AirflowFailException), ("skip", AirflowSkipException)):
            causes = by_urgency([result for result in results if action_on.get(result.verdict) == action])
            if causes:
                raise exception(_task_message(command, results, causes))
        return worst_verdict


def _xcom_form(command: Task, result: Record) -> dict[str, Any]:
    """The main fields of a result, as plain dicts and lists."""
    names = (*_XCOM_FIELDS, *_MORE_XCOM_FIELDS.get(command, ()))
    return {name: encode(getattr(result, name)) for name in names}


def _task_message(command: Task, results: Sequence[Record], causes: Sequence[Record]) -> str:
    """The message of a task that fails or is skipped. `causes` are the results that make it so, the worst first."""
    if command == Task.MONITOR:
        lines = monitor_summary(results).splitlines()
        return "\n".join(lines[: _MOST_RESULTS_IN_MESSAGE + 1])  # the first line is a headline
    worst = causes[:_MOST_RESULTS_IN_MESSAGE]
    table = drift_summary(worst) if command == Task.DRIFT else verdict_table(worst)
    return f"{causes[0].reason}\n{table}"


def _as_sequence(value: Any) -> Sequence[Any]:
    if value is None:
        return []
    if isinstance(value, Mapping):
        return [f"{key}={item}" for key, item in value.items()]
    return value if isinstance(value, (list, tuple)) else [value]


def _run_id_in(user_arguments: Sequence[Any]) -> str | None:
    """The value of `--run-id` in the user's `application_args`, or None."""
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("--run-id")
    known, _ = parser.parse_known_args(list(map(str, user_arguments)))
    return known.run_id
