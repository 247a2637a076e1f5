import operator
from contextlib import ExitStack

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyspark.sql import functions as F

from spark_histtest import HisttestError, compare, histogram_test, select_histogram
from spark_histtest._engines.spark.streams import _FrameStream, _read, stream
from spark_histtest._engines.spark.tester import first_pass, sorting
from spark_histtest._engines.spark.tester import jobs as spark_jobs
from spark_histtest._stats.sampling.halves import Halves
from spark_histtest._stats.sampling.pool import Pool, PoolSample
from spark_histtest._stats.sampling.queries import ChiSquareTerms, CutPoints, IntervalCounts
from spark_histtest._stats.sampling.tally import Tally
from spark_histtest._stats.steps import Axis, offsets
from spark_histtest._tester.run import job
from spark_histtest.generators import gaps, planted_histogram
from tests.support.helpers import plain, pool_of


def table(spark, folder, values, files=1):
    for index, part in enumerate(np.array_split(values, files)):
        pq.write_table(pa.table({"v": part, "other": part}), folder / f"{index:05}.parquet")
    return spark.read.parquet(str(folder))


@pytest.mark.parametrize(("partitions", "over"), [(1, "RDDs"), (7, "RDDs"), (3, "DataFrames")])
def test_spark_and_this_process_agree_on_the_same_sample_whatever_the_partitioning(spark, tmp_path, partitions, over):
    n, starts = 10**5, offsets([0, 10, 30_001, 77_777])
    values = planted_histogram(n, 9, seed=1, single=0.3)(60_000, np.random.default_rng(0))
    frame = table(spark, tmp_path, values).select("v").repartition(partitions)

    def read(batches):
        return (sorting.Run.of(0, batch["v"].to_numpy().astype(np.uint64), None) for batch in batches)

    def answers(pool):
        sample = PoolSample(pool, True, 10**6, np.random.default_rng(0))
        fold, cells = (sample.draw(9000), sample.draw(20_000)), offsets(range(0, n, 999))
        queries = IntervalCounts(cells), ChiSquareTerms(cells), CutPoints(Axis(n), 0.1), Halves(Axis(n))
        return list(map(plain, sample.ask_all([(query, fold) for query in queries]))), sample.used

    pairs = stream(frame, read) if over == "RDDs" else _FrameStream(frame, lambda it: _read(read, it), 3)
    with ExitStack() as cleanup:
        blocks = (
            pairs.map(lambda it: sorting.cut(0, starts, ((0, run) for _, run in it)))
            .shuffle(3)
            .map(lambda it: sorting.build_blocks(0, it))
        )
        on_spark = answers(Pool(blocks.keep(cleanup), Axis(n), len(values), 1.0, True))
    assert on_spark == answers(pool_of(values, n, starts))


def test_keys_are_the_same_when_a_lost_cache_is_made_again_in_fewer_tasks(spark):
    with ExitStack() as cleanup:
        kept = stream(spark.range(0, 600, 1, 6), lambda batches: [len(batch) for batch in batches] * 2).keep(cleanup)
        merged = kept.in_fewer_tasks(1)  # nothing is cached yet, as after the loss of every executor

        def keys(pairs):
            return pairs.map(lambda it: ((key, [key]) for key, _ in it)).aggregate(list, operator.add)

        assert merged.is_one_task
        assert sorted(keys(merged)) == [(partition << 32) + at for partition in range(6) for at in range(2)]


def test_a_value_that_holds_half_the_rows_gets_a_block_of_its_own_and_no_block_is_large():
    values = np.r_[np.random.default_rng(0).integers(0, 10**9, 10**6), [5 * 10**8] * 10**6].astype(np.uint64)
    pairs = [(0, sorting.Run.of(0, part, None)) for part in np.array_split(np.sort(values), 50)]
    marks = [found for _, run in pairs for _, found in sorting.systematic_sample({0: 4000}, set(), run)]
    starts = sorting.even_ranges(np.concatenate(marks), 32, Axis(10**9))
    blocks = [block for _, block in sorting.build_blocks(0, sorting.cut(0, starts, pairs))]
    assert [(block.rows, len(block.values)) for block in blocks if block.rows > 200_000] == [(10**6, 1)]
    assert np.array_equal(np.concatenate([block.whole().counts for block in blocks]), Tally.of(values).counts)


@pytest.mark.parametrize(("step", "verdict"), [(1, "accept"), (2, "reject")])
def test_a_counter_is_flat_and_the_even_numbers_are_not(spark, step, verdict):
    result = histogram_test(spark.range(0, 10**7, step), "id", k=1, seed=0)
    assert (result.verdict, result.target) == (verdict, "table")
    assert result.samples < 10**6


def test_a_domain_of_2_to_the_62_with_data_beyond_2_to_the_53_is_counted_exactly(spark):
    low = 2**61 + 1
    result = select_histogram(spark.range(low, low + 3), "id", domain=(0, 2**62 - 1), method="exact", epsilon=0.01)
    assert result.histogram.pieces == ((0, low - 1, 0), (low, low + 2, 1), (low + 3, 2**62 - 1, 0))
    assert result.distance == (0, 0)


@pytest.mark.parametrize("far", [False, True])
def test_a_sorted_table_in_many_files_is_sampled_throughout(spark, tmp_path, far):
    source = planted_histogram(10**6, 4, seed=2)
    source = gaps(10**6, 5, 1, base=source) if far else source
    frame = table(spark, tmp_path, np.sort(source(4_000_000, np.random.default_rng(0))), files=40)
    result = histogram_test(frame, "v", k=4, seed=0)
    assert result.verdict == ("reject" if far else "accept")
    assert source.distance(result.histogram) < (0.22 if far else 0.03)


@pytest.mark.parametrize("far", [False, True])
@pytest.mark.parametrize("cheap_rows", [1000, 10**7])
def test_a_sample_in_several_blocks_is_decided_from_the_driver(spark, tmp_path, monkeypatch, far, cheap_rows):
    monkeypatch.setattr(sorting, "BLOCK_ROWS", 50_000)
    monkeypatch.setattr(first_pass, "CHEAP_ROWS", cheap_rows)
    monkeypatch.setattr(job, "CHEAP_ROWS", 1000)
    sizes, decide = [], spark_jobs.decide

    def watched(planned, blocks):
        sizes.extend(blocks.aggregate(lambda block: [block.rows], operator.add))
        return decide(planned, blocks)

    monkeypatch.setattr(spark_jobs, "decide", watched)
    source = planted_histogram(2 * 10**6, 4, seed=2)
    source = gaps(2 * 10**6, 5, 1, base=source) if far else source
    result = histogram_test(table(spark, tmp_path, source(10**6, np.random.default_rng(0)), files=3), "v", k=4, seed=0)
    assert result.verdict == ("reject" if far else "accept")
    assert len(sizes) >= 7
    assert max(sizes) < 2 * np.mean(sizes)


def test_the_papers_method_and_a_comparison_run_on_spark(spark):
    frame = planted_histogram(1000, 2, seed=1).dataframe(spark, 300_000)
    result = histogram_test(frame, "value", k=2, epsilon=0.25, delta=1 / 3, method="paper", target="table", seed=0)
    assert (result.verdict, result.method) == ("accept", "paper")
    moved = compare(frame.selectExpr("value + 400 AS value"), "value", baseline=result, seed=0)
    assert moved.verdict == "reject"
    assert moved.rows["outside"] == frame.where("value >= 600").count()


def test_counting_on_the_executors_gives_what_counting_here_gives(spark):
    keys = np.arange(3_000_000)
    here = histogram_test(keys[keys % 7 > 0], k=2, method="exact", seed=0)
    there = histogram_test(spark.range(3_000_000).where("id % 7 > 0"), "id", k=2, method="exact", seed=0)
    assert (there.verdict, there.distance, there.histogram) == (here.verdict, here.distance, here.histogram)


def test_a_frame_that_is_not_deterministic_is_computed_once_and_the_session_is_left_as_found(spark):
    computed = spark.sparkContext.accumulator(0)

    def noise(batches):
        for batch in batches:
            computed.add(batch.num_rows)
            rng = np.random.default_rng(batch["id"][0].as_py())  # Spark cannot know that this would repeat
            yield pa.record_batch([rng.integers(0, 1000, batch.num_rows)], ["v"])

    def state():
        context = spark.sparkContext
        return (
            spark.conf.getAll if spark.version >= "4" else None,
            len(context._jsc.getPersistentRDDs()),
            context.listFiles,
        )

    before = state()
    result = histogram_test(spark.range(50_000).mapInArrow(noise, "v long"), "v", k=1, epsilon=0.2, delta=1e-9, seed=0)
    assert (result.verdict, computed.value) == ("accept", 50_000)
    assert state() == before
    assert spark._jsparkSession.sharedState().cacheManager().isEmpty()


def test_a_frame_that_the_caller_cached_stays_cached(spark):
    frame = spark.range(1000).select((F.rand(1) * 10).cast("int").alias("v")).cache()
    assert histogram_test(frame, "v", k=1, method="exact").rows["total"] == frame.count()
    assert frame.storageLevel.useMemory
    frame.unpersist(blocking=True)


def test_generated_rows_depend_on_the_seed_alone(spark):
    source = gaps(2**62, 4, 1)
    summary = [
        source.dataframe(spark, 600_000, seed=seed).selectExpr("count(*)", "bit_xor(value)", "max(value % 4)").first()
        for seed in (1, 1, 2)
    ]
    assert summary[0] == summary[1] != summary[2]
    assert (summary[0][0], summary[0][2]) == (600_000, 2)


@pytest.mark.parametrize(("rows", "message"), [(0, "it is empty"), (3, "3 null")])
def test_an_empty_or_all_null_column_is_refused(spark, rows, message):
    with pytest.raises(HisttestError, match=message):
        histogram_test(spark.range(rows).selectExpr("CAST(NULL AS int) AS v"), "v", k=1)


def test_a_first_scan_that_proves_too_small_is_followed_by_a_larger_one(spark, monkeypatch, caplog):
    monkeypatch.setattr(job, "CHEAP_ROWS", 500)
    window = spark.range(400_000).selectExpr("if(id = 0, 0, 4611686018427387904 + pmod(xxhash64(id), 100000)) AS v")
    with caplog.at_level("INFO", "spark_histtest"):
        result = histogram_test(window, "v", k=2, max_samples=300_000, seed=0)
    scanned = [int(record.args[0].replace(",", "")) for record in caplog.records if record.msg.startswith("sampling")]
    assert result.verdict == "accept"
    assert scanned[0] < 1000 < scanned[-1] < 300_000
