"""Test whether a column of a very large table is a k-histogram, from a small sample.

The names below, `spark_histtest.generators` and `spark_histtest.airflow` are public. The rest is private.
"""

from ._api import compare, histogram_test, histogram_test_many, plan, select_histogram
from ._result import Result
from ._types.errors import HisttestError
from ._types.histogram import Histogram

__version__ = "0.1.0"

__all__ = [
    "Histogram",
    "HisttestError",
    "Result",
    "compare",
    "histogram_test",
    "histogram_test_many",
    "plan",
    "select_histogram",
]
