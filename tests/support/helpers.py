"""Independent answers, and short ways to build samples and files."""

import gzip
import io
import itertools
import zipfile
from contextlib import contextmanager

import numpy as np
from scipy.optimize import linprog

from spark_histtest._stats.sampling.block import Block
from spark_histtest._stats.sampling.pool import LocalBlocks, Pool
from spark_histtest._stats.sampling.sample import StreamSample
from spark_histtest._stats.sampling.tally import Tally
from spark_histtest._stats.steps import Axis


def partitions(n, k):
    return ([0, *cuts, n] for cuts in itertools.combinations(range(1, n), min(k, n) - 1))


def brute_force_distance(p, k):
    """The total variation distance to the nearest k-histogram: a linear programme for every choice of cuts."""
    n, best = len(p), 1.0
    for bounds in partitions(n, k):
        lengths = np.diff(bounds)
        member = np.repeat(np.eye(len(lengths)), lengths, axis=0)
        cost = np.r_[np.zeros(len(lengths)), np.ones(n)]
        solved = linprog(cost, np.hstack([member, -np.eye(n)]), p, [np.r_[lengths, np.zeros(n)]], [1])
        best = min(best, solved.fun)
    return best


def dense(histogram, n):
    p = np.zeros(n)
    for low, high, mass in histogram.pieces:
        p[low : high + 1] = mass / (high - low + 1)
    return p


def sampler_of(p):
    p = np.asarray(p, dtype=float) / np.sum(p)
    return lambda size, rng: rng.permutation(np.repeat(np.arange(len(p)), rng.multinomial(size, p)))


def stream_of(sampler, n, seed=0):
    rng = np.random.default_rng(seed)
    return StreamSample(Axis(n), lambda size: sampler(size, rng).astype(np.uint64), 10**9, rng)


def blocks_of(values, starts, seed=0):
    values = np.asarray(values, dtype=np.uint64)
    home = np.searchsorted(np.array(starts, dtype=np.uint64), values, side="right") - 1
    return [Block.build(int(index), Tally.of(values[home == index]), seed) for index in np.unique(home)]


def pool_of(values, n, starts=(0,), rows=None, rate=1.0, seed=0):
    return Pool(LocalBlocks(blocks_of(values, starts, seed)), Axis(n), rows or len(values), rate, check_repeats=True)


def plain(answer):
    """A query's answer as nested lists, for comparison."""
    if hasattr(answer, "__dataclass_fields__"):
        return {name: plain(getattr(answer, name)) for name in answer.__dataclass_fields__}
    return answer.tolist() if isinstance(answer, np.ndarray) else answer


@contextmanager
def jvm_in_zone(spark, zone):
    """With a local master, the executors share the driver's JVM."""
    zones = spark._jvm.java.util.TimeZone
    before = zones.getDefault()
    zones.setDefault(zones.getTimeZone(zone))
    try:
        yield
    finally:
        zones.setDefault(before)


def gzipped(content):
    """Without the time, which gzip would write into it."""
    return gzip.compress(content, mtime=0)


def zipped(name, content):
    """An archive of one file, with a fixed date."""
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return packed.getvalue()
