"""An example DAG: each night, check the day's shard keys, and its amounts against a stored baseline."""

import datetime as dt

from airflow.sdk import DAG
from airflow.timetables.interval import CronDataIntervalTimetable

from spark_histtest.airflow import HistogramTestOperator

with DAG(
    "histtest_nightly",
    # With this timetable, ds is the day that has just ended. Under Airflow 3's "@daily" it would be the new one.
    schedule=CronDataIntervalTimetable("0 0 * * *", timezone="UTC"),
    start_date=dt.datetime(2026, 1, 1),
    catchup=False,
    default_args={"retries": 2},  # for crashes; a verdict is never retried
    params={"lake": "s3a://example-bucket/lake"},
) as dag:
    shared = {
        "conn_id": "spark_default",
        "source": "{{ params.lake }}/orders",
        "where": "day = '{{ ds }}'",
        "results_path": "{{ params.lake }}/histtest_results",
    }
    keys = HistogramTestOperator(
        task_id="shard_keys_are_flat", column="shard_key", k=1, group_by="region", on_inconclusive="pass", **shared
    )
    amounts = HistogramTestOperator(
        task_id="amounts_have_not_drifted",
        column="amount",
        baseline="{{ params.lake }}/baselines/amount.json",
        epsilon=0.15,
        report="{{ params.lake }}/reports/amount-{{ ds }}.html",
        on_inconclusive="skip",
        **shared,
    )
    keys >> amounts
