"""An example DAG: each night, profile the day's orders, test them against the week before, and check the shard keys.

On its first night there is no earlier profile, so that one comparison fails and says so.
"""

import datetime as dt

from airflow.timetables.interval import CronDataIntervalTimetable

try:
    from airflow.sdk import DAG
except ImportError:  # Airflow 2
    from airflow import DAG

from spark_histtest.airflow import DriftOperator, HistogramTestOperator, ProfileOperator

# A glob such as {2026-03-01,2026-02-28}, which passes over the days that have no profile.
WEEK_BEFORE = "{{ '{' }}" + ",".join(f"{{{{ macros.ds_add(ds, -{days}) }}}}" for days in range(1, 8)) + "}"

with DAG(
    "histtest_nightly",
    # With this timetable, ds is the day that has just ended. Under Airflow 3's "@daily" it would be the new one.
    schedule=CronDataIntervalTimetable("0 0 * * *", timezone="UTC"),
    start_date=dt.datetime(2026, 1, 1),
    catchup=False,
    default_args={"retries": 2},  # for crashes; a verdict is never retried
    params={"lake": "s3a://example-bucket/lake"},
) as dag:
    day = {"conn_id": "spark_default", "source": "{{ params.lake }}/orders", "where": "day = '{{ ds }}'"}
    verdicts = {"results_path": "{{ params.lake }}/histtest_results", "on_inconclusive": "pass"}
    profile = ProfileOperator(
        task_id="profile", exclude="day", output_path="{{ params.lake }}/profiles/{{ ds }}.json", **day
    )
    drift = DriftOperator(
        task_id="nothing_has_moved",
        baseline="{{ params.lake }}/profiles/" + WEEK_BEFORE + ".json",
        delta_scope="all",
        report="{{ params.lake }}/reports/{{ ds }}.html",
        **day,
        **verdicts,
    )
    keys = HistogramTestOperator(
        task_id="shard_keys_are_flat", column="shard_key", k=1, group_by="region", **day, **verdicts
    )
    profile >> drift
