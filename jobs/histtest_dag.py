"""An example Airflow DAG with two nightly checks of a table of orders.

One task fails if the day's orders are unusual against the days before. The other fails if, in any region, the day's
shard keys are not uniform. Both append their results to a Parquet table. Copy the file, and set `lake` to your own.
"""

import datetime as dt

from airflow.timetables.interval import CronDataIntervalTimetable

try:
    from airflow.sdk import DAG
except ImportError:  # Airflow 2
    from airflow import DAG

from spark_histtest.airflow import HistogramTestOperator, MonitorOperator

with DAG(
    "histtest_nightly",
    # With this timetable, ds is the day that has just ended. Under Airflow 3's "@daily" it would be the new one.
    schedule=CronDataIntervalTimetable("0 0 * * *", timezone="UTC"),
    start_date=dt.datetime(2026, 1, 1),
    catchup=False,
    default_args={"retries": 2},  # for crashes; a verdict is never retried
    params={"lake": "s3a://example-bucket/lake"},
) as dag:
    orders = {"conn_id": "spark_default", "source": "{{ params.lake }}/orders"}
    verdicts = {"results_path": "{{ params.lake }}/histtest_results", "on_inconclusive": "pass"}
    monitor = MonitorOperator(
        task_id="nothing_is_unusual",
        period_by="day",
        history="{{ params.lake }}/profiles/orders",
        report="{{ params.lake }}/reports/{{ ds }}.html",
        **orders,
        **verdicts,
    )
    keys = HistogramTestOperator(
        task_id="shard_keys_are_flat",
        column="shard_key",
        k=1,
        group_by="region",
        where="day = '{{ ds }}'",
        **orders,
        **verdicts,
    )
