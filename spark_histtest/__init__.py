"""Test whether a column of a very large table is a k-histogram, from a small sample.

`histogram_test` gives a verdict for one k, `select_histogram` finds the smallest k that fits, and `compare` tests
against a stored histogram. `profile`, `drift` and `monitor` summarise whole tables and find what has changed in them.
The names below, `spark_histtest.generators` and `spark_histtest.airflow` are public, and the rest is private. To read
the code, start with docs/code.md.
"""

from spark_histtest._api.histograms import (
    compare,
    histogram_test,
    histogram_test_many,
    plan,
    select_histogram,
    select_histogram_many,
)
from spark_histtest._api.monitoring import monitor
from spark_histtest._api.whole_tables import Profile, drift, profile
from spark_histtest._errors import HisttestError
from spark_histtest._results.histogram import Histogram
from spark_histtest._results.result import Result
from spark_histtest._version import __version__ as __version__

__all__ = [
    "Histogram",
    "HisttestError",
    "Profile",
    "Result",
    "compare",
    "drift",
    "histogram_test",
    "histogram_test_many",
    "monitor",
    "plan",
    "profile",
    "select_histogram",
    "select_histogram_many",
]
