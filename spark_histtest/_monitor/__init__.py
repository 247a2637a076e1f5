"""Anomaly detection for `monitor`: is today's profile of a table unusual, against the profiles of earlier periods?

"Today" is the period that is judged, be it an hour, a day, a week or a month. A metric is a number that is computed
from each period's profile, such as the share of missing values. Nothing here reads a table's rows itself.

A metric is computed in every period of the window, put on a variance-stabilising scale, and forecast. Its residual
becomes an anomaly score, which is calibrated and set against the run's threshold. An alarm is then put into words.
"""
