"""Airflow operators that run a `histtest` command by spark-submit, and fail or skip the task on a bad verdict.

They need Airflow 2.10 or later, and the extra `spark-histtest[airflow]`. See docs/deployment.md.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from spark_histtest._airflow_base import TEMPLATE_FIELDS, CommandOperator, Names, VerdictOperator
from spark_histtest._arguments import Task
from spark_histtest._errors import ArgumentError

__all__ = ["DriftOperator", "HistogramTestOperator", "MonitorOperator", "ProfileOperator"]

# Attributes that become flags of the command, such as `group_by` for --group-by.
_DATA_FLAGS = ("table", "column", "group_by", "where")
_VERDICT_FLAGS = (*_DATA_FLAGS, "baseline", "epsilon", "delta", "report", "results_path", "results_table")
_WHOLE_TABLE_FLAGS = ("exclude", "distinct_by")


class HistogramTestOperator(VerdictOperator):
    """Runs `histtest test` (with `k`), `compare` (with `baseline`) or `select` (with neither) by spark-submit.

    The arguments are the command line's; `application_args` adds any other flag, and the rest go to
    `SparkSubmitOperator`. XCom gets `verdict`, the worst of all, and `results`, a short form of each.
    `on_reject` and `on_inconclusive` are "fail" (without retries), "skip" or "pass".
    In cluster deploy mode, set `output_path` to a path that both Spark and Airflow can reach. If the worker knows that
    file by another name, such as a mount of HDFS, give that as `output_read_path`.
    """

    _flags = (*_VERDICT_FLAGS, "k", "max_k")
    template_fields: Sequence[str] = (*TEMPLATE_FIELDS, *_flags)

    def __init__(
        self, *, column: str | Sequence[str], k: int | str | None = None, max_k: int | str | None = None, **kwargs: Any
    ) -> None:
        super().__init__(column=column, **kwargs)
        if sum(argument is not None for argument in (k, max_k, self.baseline)) > 1:
            raise ArgumentError("k (test), max_k (select) and baseline (compare) exclude each other; give one")
        self.k = k
        self.max_k = max_k

    def execute(self, context: Any) -> str:
        if self.k is not None:
            return self._judge(Task.TEST, context)
        if self.baseline is not None:
            return self._judge(Task.COMPARE, context)
        return self._judge(Task.SELECT, context)


class DriftOperator(VerdictOperator):
    """Runs `histtest drift`, with the XComs of `HistogramTestOperator`, and those of its arguments that apply.

    `baseline` names profiles: a path or a glob, or a list of them. Every column is compared, unless `column` or
    `exclude` says otherwise.
    """

    _flags = (
        *_VERDICT_FLAGS,
        *_WHOLE_TABLE_FLAGS,
        "baseline_source",
        "baseline_table",
        "baseline_where",
        "baseline_option",
        "delta_scope",
        "tolerance",
    )
    template_fields: Sequence[str] = (*TEMPLATE_FIELDS, *_flags)

    def __init__(
        self,
        *,
        exclude: Names = None,
        baseline_source: str | None = None,
        baseline_table: str | None = None,
        baseline_where: str | None = None,
        baseline_option: Mapping[str, str] | None = None,
        delta_scope: str | None = None,
        distinct_by: str | None = None,
        tolerance: float | str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.tolerance = tolerance
        has_profiles = bool(self.baseline)
        has_baseline_rows = bool(baseline_source or baseline_table or baseline_where or baseline_option)
        if has_profiles == has_baseline_rows:
            raise ArgumentError(
                "give either baseline, some profiles, or baseline_source, baseline_table, baseline_where or"
                " baseline_option"
            )
        self.baseline_source = baseline_source
        self.baseline_table = baseline_table
        self.baseline_where = baseline_where
        self.baseline_option = baseline_option
        self.exclude = exclude
        self.delta_scope = delta_scope
        self.distinct_by = distinct_by

    def execute(self, context: Any) -> str:
        """Run the command, and return the worst verdict."""
        return self._judge(Task.DRIFT, context)


class MonitorOperator(VerdictOperator):
    """Runs `histtest monitor`, with the XComs of `HistogramTestOperator`, and those of its arguments that apply.

    `history` is the folder of this table's profiles. `period` defaults to the run's logical date, so that a retry or a
    backfill replaces its own profile. With `period_by`, the source is the whole table. A young table has too little
    history, so an inconclusive verdict passes by default.
    """

    _period_flags = ("history", "period", "period_by", "every", "time_zone", "skip_periods", "accept_periods")
    _flags = (
        *_DATA_FLAGS,
        *_WHOLE_TABLE_FLAGS,
        *_period_flags,
        "smallest_changes",
        "delta",
        "report",
        "results_path",
        "results_table",
    )
    template_fields: Sequence[str] = (*TEMPLATE_FIELDS, *_flags)

    def __init__(
        self,
        *,
        history: str | None = None,
        period: str | None = "{{ ds }}",
        period_by: Names = None,
        every: str | None = None,
        time_zone: str | None = None,
        skip_periods: Names = None,
        accept_periods: Names = None,
        smallest_changes: Mapping[str, float | str] | None = None,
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
        if every and "{{" in every and period == "{{ ds }}":
            raise ArgumentError("every is a template, so the default period may not suit it; give period as well")
        # A date alone would name the day's first hour, and is that of UTC.
        if (every == "hour" or (time_zone and period_by)) and period == "{{ ds }}":
            period = "{{ ts }}"
        self.history = history
        self.period = period
        self.exclude = exclude
        self.distinct_by = distinct_by
        self.period_by = ",".join(period_by) if isinstance(period_by, (list, tuple)) else period_by
        self.every = every
        self.time_zone = time_zone
        self.skip_periods = skip_periods
        self.accept_periods = accept_periods
        self.smallest_changes = smallest_changes

    def execute(self, context: Any) -> str:
        """Run the command, and return the worst verdict."""
        return self._judge(Task.MONITOR, context)


class ProfileOperator(CommandOperator):
    """Runs `histtest profile`, stores the profile at `output_path`, and returns that path."""

    _flags = (*_DATA_FLAGS, *_WHOLE_TABLE_FLAGS, "report")
    template_fields: Sequence[str] = (*TEMPLATE_FIELDS, *_flags)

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
        self.exclude = exclude
        self.distinct_by = distinct_by
        self.report = report

    def execute(self, context: Any) -> str | None:
        self._submit(Task.PROFILE, context)
        return self.output_path
