"""The commands that make tables: demo and generate."""

from __future__ import annotations

import argparse
import json

from pyspark.sql import functions as F

from spark_histtest import generators
from spark_histtest._api.histograms import histogram_test, histogram_test_many
from spark_histtest._checks import whole_number
from spark_histtest._cli.output import for_people, write
from spark_histtest._cli.progress import progress
from spark_histtest._cli.session import SparkEngine, spark_session
from spark_histtest._engines.spark.failures import explained
from spark_histtest._results.pages.page import page

_DEMO_ROWS, _DEMO_VALUES, _DEMO_BINS = 2_000_000, 10**7, 10
_DEMO_HASHES = 200_000


def demo(arguments: argparse.Namespace) -> int:
    with spark_session(arguments) as spark:
        with progress(spark, arguments.quiet):
            good, other = (F.pmod(F.xxhash64("id", F.lit(salt)), F.lit(_DEMO_VALUES)) for salt in (1, 2))
            # The fault: bit 3 is cleared whenever bit 2 is set, so a quarter of the keys never occur.
            biased = other - F.shiftleft(other.bitwiseAND(4), 1).bitwiseAND(other)
            table = spark.range(_DEMO_ROWS).select(good.alias("good_hash"), biased.alias("biased_hash"))
            width = _DEMO_VALUES // _DEMO_BINS
            bins = {
                name: table.groupBy(F.expr(f"{name} div {width}").alias("bin")).count().sort("bin").collect()
                for name in table.columns
            }
            results = [histogram_test(table, name, k=1, seed=1)._record for name in table.columns]
            whole = F.xxhash64("id")
            hashes = spark.range(_DEMO_HASHES).select(
                whole.alias("id"), whole.cast("double").cast("long").alias("id_via_double")
            )
            wide = [each._record for each in histogram_test_many(hashes, hashes.columns, k=1, seed=1)]
        print(
            f"Two columns of {_DEMO_ROWS:,} shard keys below {_DEMO_VALUES:,}. In {_DEMO_BINS} bins both look flat:\n"
        )
        for name, rows in bins.items():
            print(f"  {name:<12}", *(f"{row['count'] / _DEMO_ROWS:6.1%}" for row in rows))
        print(f"\nTested value by value, from a sample:\n\n{for_people(results)}", end="")
        print(
            f"\n{_DEMO_HASHES:,} hashes of 64 bits, as they are and after a cast to double:\n\n{for_people(wide)}",
            end="",
        )
        write(SparkEngine(spark), arguments.report, page(results + wide))
    return 0


def _distribution(arguments: argparse.Namespace) -> generators.Distribution:
    n, k, epsilon, seed, family = arguments.n, arguments.k, arguments.epsilon, arguments.seed, arguments.family
    if family.startswith("hard"):
        return generators.hard_instance(n, k, epsilon, far=family == "hard-no", seed=seed)
    base = generators.planted_histogram(n, k, seed=seed)
    if family == "pairs":
        return generators.paired_perturbation(n, epsilon, scale=arguments.scale, seed=seed, base=base)
    if family == "gaps":
        return generators.gaps(n, arguments.period, arguments.missing, base=base)
    return generators.spikes(n, arguments.count, epsilon, base=base) if family == "spikes" else base


def generate(arguments: argparse.Namespace) -> int:
    """Prints the truth as JSON."""
    made, rows = _distribution(arguments), whole_number("rows", arguments.rows, 1)
    with spark_session(arguments) as spark, progress(spark, arguments.quiet), explained():
        made.dataframe(spark, rows, seed=arguments.seed, column=arguments.column).write.parquet(arguments.path)
    truth = {
        "family": arguments.family,
        "column": arguments.column,
        "rows": rows,
        "domain": [str(end) for end in made.domain],
    }
    print(
        json.dumps(
            truth | {"pieces": made.k, "k": arguments.k, "distance_lower_bound": made.distance_lower_bound(arguments.k)}
        )
    )
    return 0
