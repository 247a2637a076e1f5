"""A job's verdict on the rows that were sampled for it."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spark_histtest._results.model import ACCEPT, INCONCLUSIVE, REJECT, Record
from spark_histtest._settings import Settings
from spark_histtest._stats.arrays import Offsets
from spark_histtest._stats.sampling.block import Block
from spark_histtest._stats.sampling.pool import Blocks, LocalBlocks, Pool, PoolSample
from spark_histtest._stats.sampling.sample import Sample
from spark_histtest._stats.sampling.tally import Tally
from spark_histtest._tester import shares
from spark_histtest._tester.adaptive.certify import certify, certify_exactly, fresh_folds
from spark_histtest._tester.adaptive.compare import adaptive_compare
from spark_histtest._tester.adaptive.schedule import Supply
from spark_histtest._tester.adaptive.tester import adaptive_select, adaptive_test
from spark_histtest._tester.baseline import Baseline
from spark_histtest._tester.exact.tester import exact_compare, exact_select, exact_test, with_gaps
from spark_histtest._tester.outcome import Certificate, Outcome
from spark_histtest._tester.paper.amplify import amplify, paper_select
from spark_histtest._tester.run.job import Job
from spark_histtest._tester.run.left_out import epsilon_inside, far_share, with_far_rows, with_missing_share
from spark_histtest._tester.run.notes import stand_in_notes
from spark_histtest._tester.run.present import present
from spark_histtest._tester.run.review import Review

_TOO_EVEN = "Values repeat less often than independent draws would"


class _Answer(NamedTuple):
    outcome: Outcome
    method: str
    samples: int


def run_method(
    sample: Sample, settings: Settings, baseline: Baseline | None, supply: Supply, rng: np.random.Generator
) -> Outcome:
    k, epsilon, delta = settings.k, settings.epsilon, shares.ROUNDS * settings.delta
    if baseline is not None:
        return adaptive_compare(sample, baseline, epsilon, delta, supply)
    if settings.method == "paper":  # it stands as the paper has it, with no review
        return (paper_select if settings.task == "select" else amplify)(sample, k, epsilon, settings.delta, rng)
    return (adaptive_select if settings.task == "select" else adaptive_test)(sample, k, epsilon, delta, supply)


def decide_here(job: Job, tally: Tally) -> Record | Job:
    return decide(job, LocalBlocks([Block.build(0, tally, job.block_seed)]))


def decide(job: Job, blocks: Blocks) -> Record | Job:
    """The result, or the job for a larger scan."""
    settings, subject = job.settings, job.subject
    check_repeats = settings.target != "table" or subject.baseline is not None
    pool = Pool(blocks, subject.axis, subject.counted, job.rate, check_repeats, int(job.rng(3).integers(2**63)))
    target, notes = _target(settings.target, pool)
    far = far_share(subject, job.delta)
    inside = replace(job, settings=replace(settings, epsilon=epsilon_inside(settings.epsilon, far)))
    outcome, method, samples = _answer(inside, pool, target)
    if target == "source" and pool.too_even and outcome.verdict == ACCEPT:
        outcome = _confirmed_on_the_table(inside, pool, outcome)
    draws = pool.independent_draws(target == "table", job.rng(4))
    if method != "paper":
        before, outcome = outcome.verdict, _reviewed(inside, pool, target, method == "exact", draws, outcome)
        samples = samples if outcome.verdict == before else max(samples, min(len(draws), settings.max_samples))
    if job.extensible and not outcome.settled:
        return job.larger(outcome.effective_size or subject.size, outcome.k)
    if method == "exact" and outcome.verdict == REJECT and subject.baseline is None:
        outcome.findings = with_gaps(outcome, pool.distinct, pool.rows)
    outcome = with_missing_share(with_far_rows(outcome, subject, far, settings.epsilon), subject, settings, job.delta)
    notes += stand_in_notes(subject, draws)
    if _compares_two_tables(job, pool):
        notes.append("The rows are no independent draws, so the two tables were compared, and not their sources.")
    return present(subject, settings, replace(outcome, notes=notes + outcome.notes), method, target, samples)


def _target(asked: str, pool: Pool) -> tuple[str, list[str]]:
    """The target to use, and notes on it."""
    if asked == "table" or not pool.too_even:
        return "source" if asked == "auto" else asked, []
    if asked == "auto":
        return "table", [f"{_TOO_EVEN} (unique keys, a counter or a calendar), so the target is the table."]
    return "source", [f"{_TOO_EVEN}, so the rows have no source in that sense."]


def _confirmed_on_the_table(job: Job, pool: Pool, accept: Outcome) -> Outcome:
    """Keys never collide, whatever their gaps, so their accept as a source stands only if the table agrees."""
    if job.settings.task == "select":
        job = replace(job, settings=replace(job.settings, k=accept.k, task="test"))
    if _answer(job, pool, "table").outcome.verdict == ACCEPT:
        return accept
    why = "The rows are not independent draws, so their gaps cannot be judged for target 'source'; use target 'table'."
    return Outcome(INCONCLUSIVE, accept.k, accept.fit, why=why, coarse_counts=accept.coarse_counts)


def _compares_two_tables(job: Job, pool: Pool) -> bool:
    """Keys and calendars have no source. If the old target was a table too, the tables themselves are compared."""
    baseline = job.subject.baseline
    return baseline is not None and baseline.old_table is not None and pool.too_even


def _baseline(job: Job, pool: Pool, target: str) -> Baseline | None:
    baseline = job.subject.placed_baseline
    if baseline is None or _compares_two_tables(job, pool):
        return baseline
    return baseline.between_sources(pool.rows if target == "table" else None, job.delta)


def _answer(job: Job, pool: Pool, target: str) -> _Answer:
    settings, baseline = replace(job.settings, delta=job.delta), _baseline(job, pool, target)
    if job.counts_every_row(target):
        if baseline is not None:
            return _Answer(exact_compare(pool, baseline, settings.epsilon), "exact", pool.rows)
        count = exact_select if settings.task == "select" else exact_test
        return _Answer(count(pool, settings.k, settings.epsilon), "exact", pool.rows)
    rng = job.rng(1)
    sample = PoolSample(pool, target == "table", settings.max_samples, rng)
    supply = Supply(job.size_factor, min(job.subject.counted, settings.max_samples))
    outcome = run_method(sample, settings, baseline, supply, rng)
    return _Answer(outcome, "paper" if settings.method == "paper" else "adaptive", sample.used)


def _reviewed(job: Job, pool: Pool, target: str, exact: bool, draws: Offsets, outcome: Outcome) -> Outcome:
    settings, rows = replace(job.settings, delta=job.delta), pool.repeats.rows
    repeats = pool.repeats if target == "source" else None
    draws = draws if exact else draws[: settings.max_samples]
    review = Review(job.subject, settings, _baseline(job, pool, target), draws, 1.0, repeats)

    def fresh(purpose: int) -> PoolSample:
        return PoolSample(pool, target == "table", settings.max_samples, job.rng(5, purpose))

    def certificate(alpha: float) -> Certificate | None:
        if exact:
            assert outcome.coarse_counts is not None
            return certify_exactly(pool, outcome.coarse_counts, outcome.k, settings.epsilon)
        if target == "source" and pool.too_even:  # keys never collide, so any bound on their source would flatter them
            return None
        sample = fresh(1)
        folds = fresh_folds(sample, outcome.k, rows)
        return certify(sample, folds, outcome.k, settings.epsilon, alpha) if folds else None

    if outcome.verdict == ACCEPT and target == "source":
        outcome = review.checked(outcome)
    if not exact and (outcome.settled or not job.extensible):
        outcome = review.refitted(outcome, rows, lambda query: pool.count(query)[0], fresh(0))
    if outcome.verdict == ACCEPT:
        return outcome
    independent = outcome.upper < 1 or not outcome.why
    outcome = review.with_shapes(outcome, exact)
    is_last = outcome.settled or not job.extensible
    return review.with_certificate(outcome, certificate) if is_last and independent else outcome
