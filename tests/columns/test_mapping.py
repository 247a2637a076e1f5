import datetime as dt
import uuid
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spark_histtest import HisttestError, histogram_test
from spark_histtest._columns import arrays
from spark_histtest._columns.converter import Converter
from spark_histtest._columns.domain import Domain
from spark_histtest._columns.domain_choice import DomainChoice
from spark_histtest._columns.mapping import Mapper
from spark_histtest._columns.text.inference import choose_reading
from spark_histtest._columns.text.spelling_counts import SpellingCounts
from spark_histtest._columns.units import Units
from spark_histtest._table.counts import count_values

RNG = np.random.default_rng(0)


def column(values, kind=None, parse=None, text=None):
    return st.lists(values, min_size=1, max_size=12).map(
        lambda each: (each, pa.array(each if text is None else list(map(text, each)), kind), parse)
    )


def decimals(low, high, places):
    return st.integers(low, high).map(lambda key: Decimal(f"{key}e-{places}"))


WHOLE_SECONDS = st.datetimes().map(lambda moment: moment.replace(microsecond=0))
COLUMNS = st.one_of(
    *(
        column(st.integers(np.iinfo(name).min, np.iinfo(name).max), pa.from_numpy_dtype(np.dtype(name)))
        for name in ("int8", "int16", "int32", "int64", "uint8", "uint16", "uint32", "uint64")
    ),
    column(st.booleans()),
    column(decimals(-(10**17), 10**17, 4), pa.decimal128(18, 4)),
    column(decimals(10**38 - 10**18, 10**38 - 1, 10), pa.decimal128(38, 10)),
    column(st.integers(-(10**12), 10**12).map(lambda cents: cents / 100)),
    column(st.dates()),
    column(st.integers(-(10**9), 10**9).map(lambda seconds: dt.timedelta(seconds=seconds))),
    column(st.times().map(lambda time: time.replace(microsecond=0, fold=0))),
    column(WHOLE_SECONDS),
    column(WHOLE_SECONDS.map(lambda moment: moment.replace(tzinfo=dt.timezone.utc))),
    column(st.integers(-(10**30), -(10**30) + 10**9), text=str),
    column(st.dates(), text=str),
    column(WHOLE_SECONDS, text=str),
    column(st.integers(0, 2**64 - 1).map("{:016x}".format), parse="hex:16"),
)


def mapped(array, parse, buckets):
    reading = choose_reading("x", parse, lambda: SpellingCounts.of(array)) if arrays.is_text(array.type) else None
    kind = reading.column if reading else arrays.type_of(array.type, "x")
    cells = Converter(kind, reading)(array)
    extent = count_values(cells, kind, None).extent
    domain, _ = DomainChoice(kind, extent, None, buckets, len(array)).domain(None)
    return domain, Mapper(kind, domain, (extent.low, extent.high))(cells.numeric)[0].tolist()


@given(COLUMNS)
def test_every_mapping_keeps_order_and_round_trips(drawn):
    values, array, parse = drawn
    domain, offsets = mapped(array, parse, 100)
    units, keys = domain.units, [domain.first_key(offset) for offset in offsets]
    assert np.argsort(offsets, kind="stable").tolist() == sorted(range(len(values)), key=values.__getitem__)
    assert [units.value(key) for key in keys] == values
    assert [units.key(units.text(key)) for key in keys] == keys
    assert Domain.from_dict(domain.to_dict()) == domain


@given(
    st.sampled_from([Units("date"), Units("timestamp", 6), Units("timestamp_ntz", 9)]),
    st.integers(-(2**31), 2**31),
    st.integers(1, 2**31),
)
def test_the_text_of_a_moment_agrees_with_numpy_over_all_years(units, key, factor):
    key *= 1 if units.kind == "date" else factor
    assert units.key(units.text(key)) == key
    unit = {0: "D", 6: "us", 9: "ns"}[units.scale]
    assert np.datetime64(units.text(key).strip("Z+"), unit) == np.datetime64(key, unit)


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=10))
def test_any_floats_map_in_order_and_none_is_lost(values):
    domain, offsets = mapped(pa.array(sorted(values)), None, 1000)
    assert len(offsets) == len(values)
    assert offsets == sorted(offsets)
    assert offsets[-1] < domain.size


@pytest.mark.parametrize(
    ("values", "resolution"),
    [
        (RNG.integers(0, 5000, 50_000).astype(float), "1"),
        (RNG.integers(0, 5000, 50_000) / 100, "0.01"),
        ((RNG.integers(0, 5000, 50_000) / 100).astype(np.float32), "0.01"),
        (RNG.integers(0, 5000, 50_000).astype("datetime64[s]").astype("datetime64[ns]"), "1s"),
        (RNG.integers(0, 5000, 50_000).astype("datetime64[D]").astype("datetime64[us]"), "1d"),
        ([Decimal(int(v)).scaleb(-1).quantize(Decimal("1.0000")) for v in RNG.integers(0, 5000, 50_000)], "0.1"),
    ],
)
def test_the_grid_of_a_column_is_found_and_stated(values, resolution):
    result = histogram_test(values, k=1, seed=0)
    assert (result.verdict, result.domain["resolution"]) == ("accept", resolution)
    assert f"Resolution {resolution} was chosen" in result.notes[0]


@pytest.mark.parametrize(
    "values",
    [
        RNG.random(50_000),
        RNG.random(50_000).astype(np.float32),
        RNG.integers(0, 10**17, 50_000).astype("datetime64[ns]"),
    ],
)
def test_continuous_values_get_a_width_that_the_rows_support(values):
    result = histogram_test(values, k=1, seed=0)
    assert result.verdict == "accept"
    assert "chosen to suit the rows" in result.notes[0]


def test_an_integer_column_is_never_coarsened_unasked():
    tens = 10 * RNG.integers(0, 1000, 50_000)
    assert [histogram_test(tens, k=1, resolution=width, seed=0).verdict for width in (None, 10)] == ["reject", "accept"]


@pytest.mark.parametrize("method", ["adaptive", "exact", "paper"])
def test_a_narrow_last_bucket_is_no_step(method):
    values = np.tile(np.arange(110), 500)
    result = histogram_test(values, k=1, resolution=100, method=method, target="table", epsilon=0.05, seed=0)
    assert (result.verdict, result.domain["size"]) == ("accept", "2")


def test_what_is_left_out_is_counted_and_shown():
    values = pa.array([1.0, 2.0, 3.0, None, None, float("nan"), float("inf"), -float("inf"), 99.0])
    result = histogram_test(values, k=1, domain=(1, 3), method="exact")
    assert dict(result.rows) == {"total": 9, "null": 2, "not_finite": 3, "outside": 1}
    assert "9, 2 null, 3 NaN or infinite, 1 outside the domain" in str(result)


@pytest.mark.parametrize(
    "value", [7, 0.1234567890123, True, "2024-02-29", pd.Timestamp("2024-01-01 10:00:00.123456789")]
)
def test_a_constant_column_is_a_1_histogram(value):
    result = histogram_test(pd.Series([value] * 3), k=1)
    assert (result.verdict, result.distance.upper, len(result.histogram)) == ("accept", 0, 1)


@pytest.mark.parametrize(
    ("texts", "parse", "low", "high"),
    [
        (["1,234.50", " 7 ", "NA"], None, "7.0", "1234.5"),
        (["1.234,50", "−7", ""], None, "-7.0", "1234.5"),
        (["1 234", "1'000'000"], None, "1234", "1000000"),
        (["1,234", "5"], "decimal-comma", "1.234", "5.000"),
        (["1e3", "2.5E-1"], None, "0.25", "1000.00"),
        (["31/01/2024", "01/02/2024"], None, "2024-01-31", "2024-02-01"),
        (["01/02/2024", "03/02/2024"], "month-first", "2024-01-02", "2024-03-02"),
        (["5 Mar 2024", "29-Feb-2024"], None, "2024-02-29", "2024-03-05"),
        (["2024-01-01T12:00:00+02:00", "2024-01-01 11:00Z"], None, "2024-01-01T10:00:00Z", "2024-01-01T11:00:00Z"),
        (["1/13/2024 12:00 AM", "1/13/2024 1:00 PM"], None, "2024-01-13T00:00:00", "2024-01-13T13:00:00"),
        (["$1,234.50", "($5.00)", "-$0.25", "7"], None, "-5.00", "1234.50"),
        (["1.234,50 €", "5,25- €", "–3 €"], None, "-5.25", "1234.50"),
        (["USD 12", "3 usd", "4-"], None, "-4", "12"),
        (["12.5%", "-1 %"], None, "-1.0", "12.5"),
        (["01/02/49", "01/02/50"], "years-from:1950,day-first", "1950-02-01", "2049-02-01"),
        (
            ["24-03-01 10:00", "99-03-01 10:00"],
            "year-first,years-from:1990",
            "1999-03-01T10:00:00",
            "2024-03-01T10:00:00",
        ),
        (["1-Mar-24"], "day-first,years-from:2000", "2024-03-01", "2024-03-01"),
        (["9:30 PM", "00:00:05"], None, "00:00:05", "21:30:00"),
        (["100:00:00", "-0:30"], None, "-00:30:00", "100:00:00"),
        (["10.0.0.200", "9.255.0.1"], "ipv4", "9.255.0.1", "10.0.0.200"),
        ([str(uuid.UUID(int=0xABC << 116)), "0x01FF"], "hex:3", "01f", "abc"),
    ],
)
def test_text_is_read_by_its_spelling(texts, parse, low, high):
    domain = histogram_test(texts, k=1, parse=parse, method="exact").domain
    assert (domain["low"], domain["high"]) == (low, high)


@pytest.mark.parametrize(
    ("texts", "parse", "message"),
    [
        (["1", "2", "two"], None, "holds 'two', which is not a number"),
        (["1,234", "5"], None, "--parse decimal-point or --parse decimal-comma"),
        (["01/02/2024"], None, "--parse day-first or --parse month-first"),
        (["2023-02-29"], None, "'2023-02-29', which is not a real date"),
        (["2024-01-01 10:00Z", "2024-01-01 10:00"], None, "mixes times with a zone"),
        (["$5", "€6"], None, r"mixes units, as in '\$5' and '€6'"),
        (["5%", "0.05"], None, "mixes units"),
        (["(5", "6"], None, r"holds '\(5'"),
        (["01/02/24"], None, "--parse years-from:1950,day-first"),
        (["01/02/24"], "years-from:1950", "needs the order too"),
        (["1.2.3.256"], "ipv4", "not an IPv4 address"),
        (["deadbeef"], None, "--parse hex"),
    ],
)
def test_text_that_is_wrong_or_ambiguous_is_an_error_with_an_example(texts, parse, message):
    with pytest.raises(HisttestError, match=message):
        histogram_test(texts, k=1, parse=parse)
