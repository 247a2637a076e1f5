"""The two commands that make tables of their own, `demo` and `generate`.

`demo` builds columns of hashes with and without a fault, and prints how the tester tells them apart where a plain bar
chart cannot. `generate` writes a Parquet table from a known distribution, to try the tester on.
"""

from __future__ import annotations

import argparse
import json

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from spark_histtest import generators
from spark_histtest._api.histograms import histogram_test, histogram_test_many
from spark_histtest._arguments import whole_number
from spark_histtest._cli import exit_status
from spark_histtest._cli.output import results_text, write
from spark_histtest._cli.progress import progress
from spark_histtest._cli.session import SparkEngine, spark_session
from spark_histtest._engines.spark.failures import explaining_failures
from spark_histtest._results.pages.page import page

_KEY_ROWS = 2_000_000
_KEY_VALUES = 10**7  # the shard keys lie below this
_BINS = 10
_HASH_ROWS = 200_000


def demo(arguments: argparse.Namespace) -> int:
    """Test a good and a faulty column of shard keys, and then of 64-bit hashes, and print the verdicts."""
    with spark_session(arguments) as spark:
        with progress(spark, arguments.quiet):
            keys = _shard_keys(spark)
            bin_shares = {column: _bin_shares(keys, column) for column in keys.columns}
            key_results = [histogram_test(keys, column, k=1, seed=1)._record for column in keys.columns]
            hashes = _hashes(spark)
            hash_results = [result._record for result in histogram_test_many(hashes, hashes.columns, k=1, seed=1)]
        print(f"Two columns of {_KEY_ROWS:,} shard keys below {_KEY_VALUES:,}. In {_BINS} bins both look flat:\n")
        for column, shares in bin_shares.items():
            print(f"  {column:<12}", *(f"{share:6.1%}" for share in shares))
        print("\nTested value by value, from a sample:\n")
        print(results_text(key_results), end="")
        print(f"\n{_HASH_ROWS:,} hashes of 64 bits, as they are and after a cast to double:\n")
        print(results_text(hash_results), end="")
        write(SparkEngine(spark), arguments.report, page(key_results + hash_results))
    return exit_status.SUCCESS


def _shard_keys(spark: SparkSession) -> DataFrame:
    """Two columns of keys: a uniform one, and one in which a quarter of the keys never occur."""
    good, other = (F.pmod(F.xxhash64("id", F.lit(salt)), F.lit(_KEY_VALUES)) for salt in (1, 2))
    biased = other - F.shiftleft(other.bitwiseAND(4), 1).bitwiseAND(other)  # clears bit 3 whenever bit 2 is set
    return spark.range(_KEY_ROWS).select(good.alias("good_hash"), biased.alias("biased_hash"))


def _bin_shares(keys: DataFrame, column: str) -> list[float]:
    """The share of the rows in each of a few equal bins, as an ordinary histogram would show them."""
    bin_number = F.expr(f"{column} div {_KEY_VALUES // _BINS}").alias("bin")
    bins = keys.groupBy(bin_number).count().sort("bin").collect()
    return [row["count"] / _KEY_ROWS for row in bins]


def _hashes(spark: SparkSession) -> DataFrame:
    """Two columns of 64-bit hashes: intact, and after a cast to double, which loses their low bits."""
    intact = F.xxhash64("id")
    via_double = intact.cast("double").cast("long")
    return spark.range(_HASH_ROWS).select(intact.alias("id"), via_double.alias("id_via_double"))


def generate(arguments: argparse.Namespace) -> int:
    """Write a table of random rows, and print as JSON what is known about their distribution."""
    distribution = _distribution(arguments)
    rows = whole_number("rows", arguments.rows, 1)
    with spark_session(arguments) as spark, progress(spark, arguments.quiet), explaining_failures():
        table = distribution.dataframe(spark, rows, seed=arguments.seed, column=arguments.column)
        table.write.parquet(arguments.path)
    truth = {
        "family": arguments.family,
        "column": arguments.column,
        "rows": rows,
        "domain": [str(end) for end in distribution.domain],
        "pieces": distribution.k,
        "k": arguments.k,
        "distance_lower_bound": distribution.distance_lower_bound(arguments.k),
    }
    print(json.dumps(truth))
    return exit_status.SUCCESS


def _distribution(arguments: argparse.Namespace) -> generators.Distribution:
    """The distribution of the family that the arguments name. Most are a k-histogram with a pattern laid over it."""
    family = arguments.family
    n, k, epsilon, seed = arguments.n, arguments.k, arguments.epsilon, arguments.seed
    if family in ("hard-yes", "hard-no"):
        return generators.hard_instance(n, k, epsilon, far=family == "hard-no", seed=seed)
    histogram = generators.planted_histogram(n, k, seed=seed)
    if family == "pairs":
        return generators.paired_perturbation(n, epsilon, scale=arguments.scale, seed=seed, base=histogram)
    if family == "gaps":
        return generators.gaps(n, arguments.period, arguments.missing, base=histogram)
    if family == "spikes":
        return generators.spikes(n, arguments.count, epsilon, base=histogram)
    return histogram
