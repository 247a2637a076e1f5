"""Both engines read the same times from numbers that spell them, and those are the calendar's."""

import datetime as dt
import itertools

import pyarrow as pa
import pytest

from spark_histtest._columns.spans import spelled_times, spelled_times_sql

DAYS = [20260301, 20240229, 20260229, 20261301, 20260100, 202603, 2026, 1772323200, -20260301, None]
CASES = {
    "%Y%m%d": [(day,) for day in DAYS if day != 202603],
    "%Y%m": [(202603,), (202613,)],
    "%Y%m%d %H": list(itertools.product(DAYS[:5], [0, 23, 24, -1, 100, None])),
    "%Y %m": list(itertools.product([2026, 26], [0, 1, 12, 13])),
    "%Y %m %d": list(itertools.product([2024, 2026, 26], [0, 2, 13, 101], [0, 1, 29, 32])),
    "%Y %m %d %H": list(itertools.product([2026], [2], [28, 29], [0, 23, 24])),
}


def by_the_calendar(row, form):
    text = " ".join(map(str, row))
    try:
        time = dt.datetime.strptime(text, form)
    except ValueError:
        return None
    return time if 1900 <= time.year < 3000 and (form != "%Y%m" or time.strftime(form) == text) else None


@pytest.mark.parametrize("form", CASES)
@pytest.mark.parametrize("as_text", [False, True])
def test_the_times_are_those_of_the_calendar(spark, form, as_text):
    rows = CASES[form]
    due = [by_the_calendar(row, form) for row in rows]
    kind = pa.string() if as_text else pa.int64()
    columns = [pa.array(values, pa.int64()).cast(kind) for values in zip(*rows, strict=True)]
    assert spelled_times(columns).cast(pa.timestamp("us")).to_pylist() == due

    names = [f"c{number}" for number in range(len(columns))]
    schema = ", ".join(f"{name} {'string' if as_text else 'bigint'}" for name in names)
    frame = spark.createDataFrame(list(zip(*(column.to_pylist() for column in columns), strict=True)), schema)
    time = spelled_times_sql(names, [not as_text] * len(names))
    assert [row[0] for row in frame.selectExpr(f"CAST({time} AS TIMESTAMP_NTZ)").collect()] == due
