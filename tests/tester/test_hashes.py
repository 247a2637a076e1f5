"""Hashes and IDs of 64 bits, from the rows that people have."""

import uuid

import numpy as np
import pytest

from spark_histtest import HisttestError, histogram_test

WHOLE = (0, 2**64 - 1)
U = np.uint64


def hashes(size=10_000, seed=0):
    return np.random.default_rng(seed).integers(0, 2**64, size, dtype=np.uint64)


def bit(values, place):
    return values >> U(place) & U(1)


def with_bit(values, place, ones):
    return values & ~U(1 << place) | ones.astype(U) << U(place)


H = hashes()
FAULTS = {
    **{f"Bit {place} is always 0.": (H & ~U(1 << place), 0.5) for place in (0, 17, 63)},
    "Bit 40 always equals bit 3.": (with_bit(H, 40, bit(H, 3)), 0.5),
    "Bit 29 is 1 in ": (with_bit(H, 29, hashes(seed=1) % U(10) < 6), 0.1),
    **{
        f"Every value is a multiple of {step:,}:": (H // U(step) * U(step), 1 - 1 / step)
        for step in (3, 1000, 1237, 10**9 + 7)
    },
    "The lowest 11 bits are 0 in most values, as after a conversion to double": (H.astype(float).astype(U), 1),
}


@pytest.mark.parametrize("text", FAULTS)
def test_a_shaped_fault_is_named_and_sized(text):
    values, distance = FAULTS[text]
    result = histogram_test(values, k=1, domain=WHOLE, seed=1)
    assert (result.verdict, result.evidence[0]["text"][: len(text)]) == ("reject", text)
    assert distance - 0.06 < result.distance.lower <= distance


def test_bits_are_those_of_the_stored_value_whatever_the_domain_or_the_sign():
    result = histogram_test((H | U(1 << 17)).view(np.int64), k=3, seed=1)
    assert (result.evidence[0]["kind"], result.evidence[0]["bits"]) == ("bits", (17,))
    assert "The bias of each bit" in result.to_html()
    assert [each["bit"] for each in result.to_dict()["bits"] if each["observed"] > 0.6] == [17]


def test_an_unknown_period_is_found_where_no_value_is_a_multiple():
    values = hashes(40_000)
    result = histogram_test(values[values % U(1237) < 600], k=1, domain=WHOLE, seed=1)
    assert (result.evidence[0]["period"], result.distance.lower > 0.4) == ("1237", True)


def test_a_domain_and_a_resolution_may_be_powers_of_two():
    result = histogram_test(np.arange(100), k=1, domain=("-2^63", "2^63-1"), resolution="2^60", seed=0)
    assert [result.domain[name] for name in ("low", "high", "size")] == [str(-(2**63)), str(2**63 - 1), "16"]


def test_a_sound_hash_is_inconclusive_and_certified_at_a_resolution_that_is_accepted():
    values = hashes(1_000_000)
    result = histogram_test(values, k=1, domain=WHOLE, seed=1)
    assert (result.verdict, result.certified["k"], result.certified["upper"] <= 0.1) == ("inconclusive", 1, True)
    assert 2**38 <= int(result.certified["resolution"]) <= 2**41
    assert "no fault was found in its bits" in result.reason
    again = histogram_test(values, k=1, domain=WHOLE, resolution=result.certified["resolution"], seed=2)
    assert (again.verdict, again.certified) == ("accept", None)


@pytest.mark.parametrize("method", ["adaptive", "exact"])
def test_a_comb_is_certified_from_its_period_on_and_a_bell_nowhere(method):
    comb = np.flatnonzero(np.arange(2**18) % 16 < 8)
    assert histogram_test(comb, k=1, domain=(0, 2**18 - 1), method=method).certified["resolution"] == "16"
    bell = np.random.default_rng(0).binomial(10**6, 0.5, 100_000)
    assert histogram_test(bell, k=1, method=method, seed=1).certified is None


def test_any_window_of_digits_is_read_and_a_uuids_fixed_digits_are_explained():
    rng = np.random.default_rng(0)
    texts = [str(uuid.UUID(bytes=rng.bytes(16), version=4)) for _ in range(5000)]
    first, last = (histogram_test(texts, k=1, parse=parse, seed=1) for parse in ("hex:16", "hex:15@17"))
    assert (first.verdict, "version digit is fixed by design" in first.notes[-1]) == ("reject", True)
    assert (last.verdict, last.domain["high"]) == ("inconclusive", max(text.replace("-", "")[17:] for text in texts))
    with pytest.raises(HisttestError, match="not 33 or more hexadecimal digits"):
        histogram_test(texts, k=1, parse="hex:16@17")


@pytest.mark.parametrize("seed", range(4))
def test_stuck_low_bits_are_not_blamed_on_a_double(seed):
    keys = np.random.default_rng(seed).integers(0, 2**62, 20_000) & ~1023
    assert histogram_test(keys, k=1, seed=seed).evidence[0]["text"] == "The lowest 10 bits are always 0."


@pytest.mark.parametrize("heavy", [[777], [5000, 70_000, 4_000_000]])
@pytest.mark.parametrize("seed", range(4))
def test_a_few_heavy_values_are_named_as_such(heavy, seed):
    rng, rows = np.random.default_rng(seed), 200_000
    values = np.where(rng.random(rows) < 0.3, rng.choice(heavy, rows), rng.integers(0, 10**7, rows))
    first = histogram_test(values, k=1, seed=seed).evidence[0]
    assert (first["low"], first["high"]) == (str(heavy[0]), str(heavy[-1]))
    assert all(str(value) in first["text"] for value in heavy)
