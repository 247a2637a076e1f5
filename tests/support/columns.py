"""Generated columns of every type, for property tests."""

from decimal import Decimal

import numpy as np
import pyarrow as pa
from hypothesis import Phase
from hypothesis import strategies as st

WITHOUT_SHRINKING = [Phase.generate]  # each example takes a second, and names itself

LAWS = {  # each draws whole numbers from about so many values
    "flat": lambda rng, values, rows: rng.integers(0, values, rows),
    "skewed": lambda rng, values, rows: (values * rng.gamma(2, 0.1, rows)).astype(int),
    "Zipf": lambda rng, values, rows: rng.zipf(1.3, rows) % values,
    "mostly 0": lambda rng, values, rows: rng.integers(0, values, rows) * (rng.random(rows) < 0.3),
    "round": lambda rng, values, rows: rng.integers(0, values, rows) * rng.choice([1, 5, 5, 5], rows),
    "keys": lambda rng, values, rows: rng.permutation(rows),
    "clock": lambda rng, values, rows: 100 * rng.integers(0, 24, rows) + rng.integers(0, 60, rows),
    "an outlier": lambda rng, values, rows: np.append(rng.integers(0, values, rows - 1), 200 * values),
}


def _difference(numbers, rng):
    start = rng.uniform(0, 1000, len(numbers)).round(1)
    return (start + numbers / 10).round(1) - start


def _margin(numbers, rng):
    quantity = rng.integers(1, 9, len(numbers))
    return numbers / 100 * quantity * 1.19 / quantity - numbers / 100


def _text(template):
    return lambda numbers, rng: [template.format(each) for each in numbers]


TYPES = {
    "integer": lambda numbers, rng: numbers,
    "large integer": lambda numbers, rng: numbers.astype(np.uint64) + np.uint64(2**63),
    "decimal": lambda numbers, rng: pa.array([Decimal(int(each)) / 100 for each in numbers], pa.decimal128(20, 2)),
    "amount": lambda numbers, rng: numbers / 100,
    "float32": lambda numbers, rng: (numbers / 10).astype(np.float32),
    "continuous": lambda numbers, rng: numbers + rng.random(len(numbers)),
    "difference": _difference,
    "margin": _margin,
    "date": lambda numbers, rng: (numbers % 10**6).astype("datetime64[D]"),
    "timestamp": lambda numbers, rng: (1_700_000_000 + numbers).astype("datetime64[s]"),
    "duration": lambda numbers, rng: numbers.astype("timedelta64[ms]"),
    "time": lambda numbers, rng: pa.array((numbers % 86_400).astype(np.int32), pa.time32("s")),
    "boolean": lambda numbers, rng: numbers % 2 == 1,
    "label": _text("sku-{}"),
    "long label": _text("https://example.com/" + "catalogue/" * 6 + "{}"),
    "number in text": _text("{}.50"),
}


@st.composite
def sources(draw, kind):
    """A function from a seed to a table with the column v."""
    law, rows = draw(st.sampled_from(list(LAWS))), draw(st.sampled_from([3, 40, 700, 6000, 25_000]))
    values, nulls = draw(st.sampled_from([1, 2, 9, 300, 6000, 10**6])), draw(st.sampled_from([0, 0.0002, 0.3]))

    def source(seed):
        rng = np.random.default_rng([seed, rows, values])
        column = pa.array(TYPES[kind](LAWS[law](rng, values, rows), rng))
        return pa.table({"v": column.take(pa.array(np.arange(rows), mask=rng.random(rows) < nulls))})

    source.__qualname__ = f"{kind}, {law}: {rows} rows, {values} values, {nulls} null"
    return source
