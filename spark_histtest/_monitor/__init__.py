"""Anomaly detection for `monitor`: is today's profile of a table unusual, against the profiles of earlier periods?

"Today" is the period that is judged, be it an hour, a day, a week or a month. A metric is a number that is computed
from each period's profile, such as the share of missing values. Nothing in this folder reads a table's rows itself.

Start with `run.py`, which returns the verdicts, and `checks/`, which it calls. A metric then passes through:

1. `metrics/`, which computes it in every period of the window, as part of a `Series` (`series.py`);
2. `transforms.py`, which puts it on a variance-stabilising scale;
3. `forecasts.py`, which gives its expected value;
4. `scores.py`, which turns its residual into an anomaly score (`ends.py` does so for least and greatest values);
5. `alarms.py`, which calibrates the scores, and `judging.py`, which sets them against the threshold;
6. `report.py`, `series_report.py` and `causes.py`, which put an alarm into words.

`verdicts.py` knows in which periods a column was sound, and `first_look.py` finds that out where it is not stored.
The other files find the periods and their profiles: `periods.py`, `schedule.py`, `request.py`, `stored.py`, `past.py`,
`history.py`, and `backfill.py` with `changed_periods.py` and `row_counter.py`.
"""
