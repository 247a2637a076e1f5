"""An Airflow operator. Needs the extra `spark-histtest[airflow]`. See docs/deployment.md."""

from __future__ import annotations

import argparse
import json
import os
import re
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from airflow.providers.apache.spark.operators.spark_submit import SparkSubmitOperator
from airflow.sdk import ObjectStoragePath

from spark_histtest._results.codec import encode
from spark_histtest._results.model import Record
from spark_histtest._results.stored import read_record

try:
    from airflow.sdk.exceptions import AirflowException, AirflowFailException, AirflowSkipException
except ImportError:  # before Airflow 3.2
    from airflow.exceptions import AirflowException, AirflowFailException, AirflowSkipException

from spark_histtest._checks import one_of
from spark_histtest._report.summary import overview
from spark_histtest._types.errors import ArgumentError

__all__ = ["HistogramTestOperator"]

_JOB = str(Path(__file__).parent / "_submit" / "histtest_job.py")
_FLAGS = (
    "table",
    "column",
    "k",
    "max_k",
    "baseline",
    "epsilon",
    "delta",
    "group_by",
    "where",
    "report",
    "results_path",
    "results_table",
)
_KEPT = ("column", "group", "verdict", "reason", "k", "distance", "samples", "seed")
_DEPLOY_MODE = "spark.submit.deployMode"
_ACTIONS = ("fail", "skip", "pass")


class HistogramTestOperator(SparkSubmitOperator):
    """Runs `histtest test` (with `k`), `compare` (with `baseline`) or `select` (with neither) by spark-submit.

    The arguments are the command line's; `application_args` adds any other flag, and the rest go to
    `SparkSubmitOperator`. XCom gets `verdict`, the worst of all, and `results`, a short form of each.
    `on_reject` and `on_inconclusive` are "fail" (without retries), "skip" or "pass".
    In cluster deploy mode, set `output_path` to a path that both Spark and Airflow can reach.
    """

    template_fields: Sequence[str] = (*SparkSubmitOperator.template_fields, "source", "output_path", *_FLAGS)
    template_ext: Sequence[str] = ()  # a path that ends in .json names data, not a template

    def __init__(
        self,
        *,
        column: str | Sequence[str],
        source: str | None = None,
        table: str | None = None,
        k: int | str | None = None,
        max_k: int | str | None = None,
        baseline: str | None = None,
        epsilon: float | str | None = None,
        delta: float | str | None = None,
        group_by: str | Sequence[str] | None = None,
        where: str | None = None,
        output_path: str | None = None,
        output_conn_id: str | None = None,
        report: str | None = None,
        results_path: str | None = None,
        results_table: str | None = None,
        on_reject: str = "fail",
        on_inconclusive: str = "fail",
        application: str = _JOB,
        name: str = "histtest",
        **kwargs: Any,
    ) -> None:
        super().__init__(application=application, name=name, **kwargs)
        if (source is None) == (table is None):
            raise ArgumentError("give either source, a path, or table, a name in the catalog")
        if sum(each is not None for each in (k, max_k, baseline)) > 1:
            raise ArgumentError("k (test), max_k (select) and baseline (compare) exclude each other; give one")
        self.source, self.table, self.column, self.group_by, self.where = source, table, column, group_by, where
        self.k, self.max_k, self.baseline, self.epsilon, self.delta = k, max_k, baseline, epsilon, delta
        self.output_path, self.output_conn_id, self.report = output_path, output_conn_id, report
        self.results_path, self.results_table = results_path, results_table
        self.on_reject = one_of("on_reject", on_reject, _ACTIONS)
        self.on_inconclusive = one_of("on_inconclusive", on_inconclusive, _ACTIONS)

    def execute(self, context: Any) -> str:
        results = self._submit(context)
        found = {result.verdict for result in results}
        verdict = next(each for each in ("reject", "inconclusive", "accept") if each in found)
        context["ti"].xcom_push("verdict", verdict)
        context["ti"].xcom_push(
            "results", [{name: encode(getattr(result, name)) for name in _KEPT} for result in results]
        )
        actions = {"reject": self.on_reject, "inconclusive": self.on_inconclusive}
        for action, outcome in (("fail", AirflowFailException), ("skip", AirflowSkipException)):
            if causes := [result for result in results if actions.get(result.verdict) == action]:
                raise outcome(f"{causes[0].reason}\n{overview(causes[:20])}")
        return verdict

    def _submit(self, context: Any) -> list[Record]:
        extra: Any = getattr(self, "application_args", None)
        if self.output_path is None and self._deploys_to_cluster():
            raise AirflowFailException(
                "in cluster deploy mode the verdict comes back through a file; set `output_path`"
            )
        run_id = _own_run_id(extra or []) or f"{self.dag_id}/{self.task_id}/{context['run_id']}"
        with tempfile.TemporaryDirectory() as folder:
            output = self.output_path or f"file://{folder}/results.json"
            self.application_args = self._words(output, run_id, extra or [])
            try:
                super().execute(context)
            finally:
                self.application_args = extra
            stored = ObjectStoragePath(output, conn_id=self.output_conn_id)
            lines = stored.read_text(encoding="utf-8").splitlines() if stored.exists() else []
        results = [read_record(json.loads(line)) for line in lines]
        # On a cluster, spark-submit can succeed although the driver has failed.
        if not results or any(result.run_id != run_id for result in results):
            raise AirflowException(
                f"{output} holds no verdict of this run, so the driver failed or wrote elsewhere; read the driver's"
                " log, and in cluster deploy mode set `output_path` to a path that Spark and Airflow share"
            )
        return results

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

    def _words(self, output: str, run_id: str, extra: Sequence[Any]) -> list[str]:
        """Each value is one word with its flag, so no rendered text can become an option."""
        command = "test" if self.k is not None else "compare" if self.baseline is not None else "select"
        words = [command, f"--run-id={run_id}", *map(str, extra), f"--output={output}"]
        for name in _FLAGS:
            value = getattr(self, name)
            values = value if isinstance(value, (list, tuple)) else [] if value is None else [value]
            words += [f"--{name.replace('_', '-')}={each}" for each in values]
        return words if self.source is None else [*words, "--", str(self.source)]


def _own_run_id(words: Sequence[Any]) -> str | None:
    """The one that the user gave in `application_args`."""
    reader = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    reader.add_argument("--run-id")
    return reader.parse_known_args(list(map(str, words)))[0].run_id
