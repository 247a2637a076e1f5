"""Hashes and IDs of 64 bits: planted faults, sound sources, and real generators."""

from __future__ import annotations

import hashlib
import uuid
from collections.abc import Callable

import numpy as np
from scipy import stats

from spark_histtest import Result, histogram_test
from spark_histtest._stats.arrays import Offsets, Values
from spark_histtest.generators import planted_histogram

from .support import in_parallel, publish, rate, table

ROWS, UNSIGNED, SIGNED = 10_000, (0, 2**64 - 1), (-(2**63), 2**63 - 1)
ONE = np.uint64(1)
Fault = Callable[[np.random.Generator, int], tuple[Offsets, Callable[[dict], bool]]]


def _random(rng: np.random.Generator, size: int = ROWS) -> Offsets:
    return rng.integers(0, 2**64, size, dtype=np.uint64)


def _with_bit(values: Offsets, bit: int, ones: Values) -> Offsets:
    return values & ~(ONE << np.uint64(bit)) | ones.astype(np.uint64) << np.uint64(bit)


def _stuck(rng: np.random.Generator, seed: int) -> tuple[Offsets, Callable[[dict], bool]]:
    bit, value = seed % 64, seed // 64 % 2
    return _with_bit(
        _random(rng), bit, np.full(ROWS, value)
    ), lambda found: f"Bit {bit} is always {value}" in found["text"]


def _copied(rng: np.random.Generator, seed: int) -> tuple[Offsets, Callable[[dict], bool]]:
    values, (source, copy) = _random(rng), rng.choice(64, 2, replace=False).tolist()
    return _with_bit(
        values, copy, values >> np.uint64(source) & ONE
    ), lambda found: set(found.get("bits", ())) == {source, copy}


def _biased(rng: np.random.Generator, seed: int) -> tuple[Offsets, Callable[[dict], bool]]:
    return _with_bit(_random(rng), seed % 64, rng.random(ROWS) < 0.6), lambda found: found.get("bits") == [seed % 64]


def _multiples(step: int) -> Fault:
    return lambda rng, _: (
        _random(rng) // np.uint64(step) * np.uint64(step),
        lambda found: f"multiple of {step:,}:" in found["text"],
    )


FAULTS: dict[str, Fault] = {
    "a stuck bit, at each place": _stuck,
    "a bit that copies another": _copied,
    "a bit that is 1 in 60% of rows": _biased,
    **{f"multiples of {step:,}": _multiples(step) for step in (3, 1000, 1237)},
    "a pass through float64": lambda rng, _: (
        _random(rng).astype(float).astype(np.uint64),
        lambda found: "double" in found["text"],
    ),
    "32 bits widened by multiplication (a million rows)": lambda rng, _: (
        (_random(rng, 10**6) >> np.uint64(32)) * np.uint64(0x9E3779B97F4A7C15),
        lambda found: found["kind"] == "repeats",
    ),
}


def found_and_named(name: str, seed: int) -> tuple[bool, bool, float]:
    values, is_right = FAULTS[name](np.random.default_rng(seed), seed)
    result = histogram_test(values, k=1, domain=UNSIGNED, seed=seed)
    rejected = result.verdict == "reject"
    return rejected, rejected and is_right(result.to_dict()["evidence"][0]), result.distance.lower


def _sha256(seed: int) -> Offsets:
    digests = b"".join(hashlib.sha256(f"{seed}/{row}".encode()).digest()[:8] for row in range(ROWS))
    return np.frombuffer(digests, np.uint64)


def false_alarm(name: str, seed: int, values: Values | None = None) -> bool:
    rng, k, domain = np.random.default_rng(seed), 1, UNSIGNED if values is None else SIGNED
    if name == "k-histograms":
        k = int(rng.choice([1, 2, 5, 20]))
        source = planted_histogram(int(2 ** rng.uniform(20, 62.9)), k, seed=seed, empty=0.2, single=0.1)
        low = int(rng.integers(-(2**62), 0))
        values, domain = source(ROWS, rng) + low, (low, source.domain[1] + low)
    elif values is None:
        values = _sha256(seed) if name == "SHA-256" else _random(rng)
    return histogram_test(values, k=k, domain=domain, seed=seed).verdict == "reject"


def _from_spark(expressions: dict[str, str], rows: int) -> dict[str, Values]:
    from .meter import session

    with session() as spark:
        frame = spark.range(0, rows, 1, 8).selectExpr(*(f"{sql} AS `{name}`" for name, sql in expressions.items()))
        found = frame.toPandas()
    return {name: found[name].to_numpy() for name in expressions}


def faults(scale: float) -> None:
    rows = []
    for name in FAULTS:
        runs = max(int((20 if "million" in name else 128) * scale), 2)
        rejected, named, lower = zip(*in_parallel(found_and_named, [(name, seed) for seed in range(runs)]), strict=True)
        rows.append([name, f"{sum(rejected)}/{runs}", f"{sum(named)}/{runs}", f"{np.median(lower):.2f}"])
    publish("accuracy/tester.md", "faults", table(["fault", "rejected", "named rightly", "median `lower`"], rows))


def sound(scale: float) -> None:
    runs = max(int(1000 * scale), 10)
    cases = {name: [(name, seed) for seed in range(runs)] for name in ("SHA-256", "PCG64", "k-histograms")}
    parts = np.split(_from_spark({"hash": "xxhash64(id)"}, runs * ROWS)["hash"], runs)
    cases["Spark's `xxhash64`"] = [("xxhash64", seed, part) for seed, part in enumerate(parts)]
    rows = [[name, rate(sum(in_parallel(false_alarm, each)), runs)] for name, each in cases.items()]
    publish("accuracy/tester.md", "sound", table(["source", "rejected"], rows))


def _string_hash(keys: list[str], start: int, step: Callable[[int, int], int], bits: int) -> Offsets:
    found = []
    for key in keys:
        value = start
        for byte in key.encode():
            value = step(value, byte) % 2**bits
        found.append(value)
    return np.array(found, np.uint64)


def _row(name: str, result: Result, shares: Values) -> list[str]:
    binned = stats.chisquare(np.bincount(np.minimum(shares * 100, 99).astype(int), minlength=100)).pvalue
    peers = {"chi-square": binned, "KS": stats.kstest(shares, "uniform").pvalue}
    said = result.evidence[0]["text"] if result.evidence else result.verdict
    return [name, said, ", ".join(peer for peer, p in peers.items() if p < 0.05) or "neither"]


def real(scale: float) -> None:
    size, rng = max(int(200_000 * scale), 1000), np.random.default_rng(0)
    keys, key = [f"user{number}" for number in range(size)], "concat('user', id)"
    names = {"hash": f"hash({key})", "xxhash64": f"xxhash64({key})", "crc32": f"crc32({key})"}
    spark = _from_spark(names | {"monotonic": "monotonically_increasing_id()"}, size)
    millis = 1_780_000_000_000 + np.sort(rng.integers(0, 86_400_000, size))
    columns = {
        "Spark's `hash`": (spark["hash"], (-(2**31), 2**31 - 1)),
        "Spark's `xxhash64`": (spark["xxhash64"], SIGNED),
        "Spark's `crc32`": (spark["crc32"], (0, 2**32 - 1)),
        "`monotonically_increasing_id`": (spark["monotonic"], None),
        "Java's string hash": (_string_hash(keys, 0, lambda h, byte: 31 * h + byte, 32), (0, 2**32 - 1)),
        "FNV-1a, 64 bits": (
            _string_hash(keys, 0xCBF29CE484222325, lambda h, byte: (h ^ byte) * 0x100000001B3, 64),
            UNSIGNED,
        ),
        "time-ordered IDs of 4 workers": (millis << 22 | rng.integers(0, 4, size) << 12, None),
    }
    rows = []
    for name, (values, domain) in columns.items():
        low, high = domain or (values.min(), values.max())
        shares = (values.astype(float) - float(low)) / (float(high) - float(low) + 1)
        rows.append(_row(name, histogram_test(values, k=1, domain=domain, seed=1), shares))
    fourth = [str(uuid.UUID(bytes=rng.bytes(16), version=4)) for _ in range(size)]
    seventh = [f"{at:012x}7{each[15:].replace('-', '')}" for at, each in zip(millis.tolist(), fourth, strict=True)]
    for version, texts in (("4", fourth), ("7", seventh)):
        for digits, start in ((16, 0), (15, 17)):
            parse = f"hex:{digits}@{start}"
            shares = np.array([int(each.replace("-", "")[start : start + digits], 16) / 16**digits for each in texts])
            result = histogram_test(texts, k=1, parse=parse, domain=("0" * digits, "f" * digits), seed=1)
            rows.append(_row(f"UUIDv{version}, `{parse}`", result, shares))
    header = ["column", "verdict, or the evidence of a reject", "the others that reject"]
    publish("accuracy/tester.md", "real", table(header, rows))
