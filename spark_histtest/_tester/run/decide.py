"""Decides one job on the rows that were sampled for it.

That settles the target, runs the adaptive, the exact or the paper's method, and follows it with the post-hoc analysis.
It returns the result as a `Record`, or else a larger `Job` if more rows could still change the answer.
"""

from __future__ import annotations

import functools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spark_histtest._arguments import Method, Target, Task
from spark_histtest._results.model import ACCEPT, INCONCLUSIVE, Record
from spark_histtest._settings import Settings
from spark_histtest._stats.sampling.pool import Blocks, LocalBlocks, Pool, PoolSample
from spark_histtest._stats.sampling.queries import IntervalCounts
from spark_histtest._stats.sampling.sample import Sample
from spark_histtest._stats.sampling.tally import Tally
from spark_histtest._stats.steps import Steps, offsets
from spark_histtest._tester import shares
from spark_histtest._tester.adaptive.certify import Wanted, certify, certify_exactly, fresh_folds
from spark_histtest._tester.adaptive.compare import adaptive_compare
from spark_histtest._tester.adaptive.schedule import Supply
from spark_histtest._tester.adaptive.tester import adaptive_select, adaptive_test, select_at_once
from spark_histtest._tester.baseline import Baseline
from spark_histtest._tester.exact.tester import exact_compare, exact_select, exact_test, with_gaps
from spark_histtest._tester.outcome import Certificate, Outcome
from spark_histtest._tester.paper.amplify import amplify, paper_select
from spark_histtest._tester.run.job import Job, Randomness
from spark_histtest._tester.run.post_hoc import Diagnostics, PostHoc
from spark_histtest._tester.run.present import Provenance, present
from spark_histtest._tester.run.sentences import sentinel_notes
from spark_histtest._tester.run.single_values import SingleValues
from spark_histtest._tester.run.subject import Subject
from spark_histtest._tester.run.untested_rows import OutsideShare, with_missing_share, with_outside_rows

_NOT_INDEPENDENT = (
    "The rows are not independent draws, so their gaps cannot be judged for target 'source'; use target 'table'."
)
_TOO_EVEN = "Values repeat less often than independent draws would"
_MOST_COUNTED_VALUES = 1024  # on a domain up to this size, the lower bound counts each value in all the pool


def decide(job: Job, blocks: Blocks) -> Record | Job:
    """The job's result on the sample that `blocks` hold, or else the job for a larger scan."""
    if job.summarised_on is not None:
        return _with_single_values(job, blocks)
    decision = _Decision(job, blocks)
    method_outcome, provenance = decision.run_method()
    outcome = decision.check_independence(method_outcome)
    if job.is_one_round:
        return present(job.subject, job.settings, decision.complete(outcome), provenance, Diagnostics())

    outcome = decision.refit(outcome)
    # An accept that was withdrawn for dependent rows has the upper bound 1, and a `why` that says so.
    rows_seem_independent = outcome.upper < 1 or not outcome.why
    outcome = decision.test_shapes(outcome)
    if decision.needs_larger_scan(outcome):
        return job.larger(outcome.effective_size or job.subject.size, outcome.k)

    if outcome.verdict != method_outcome.verdict or job.is_screening:  # the post-hoc analysis gave the verdict
        post_hoc_draws = min(len(decision.subsample), job.settings.max_samples)
        provenance = provenance._replace(samples=max(provenance.samples, post_hoc_draws))
    if rows_seem_independent:
        outcome = decision.certified(outcome)
    subject = decision.subject_with_single_values()
    return present(subject, job.settings, decision.complete(outcome), provenance, decision.diagnostics(outcome))


def _with_single_values(job: Job, blocks: Blocks) -> Job:
    """The answer of a job that only summarises its subject's single values."""
    subject = job.subject
    assert subject.domain is not None
    assert job.summarised_on is not None
    rows = Pool(blocks, subject.axis, subject.tested_rows, job.rate, check_repeats=False).subsample
    values = SingleValues.of(Tally.of(rows), subject.domain, job.summarised_on) if len(rows) else None
    return replace(job, subject=replace(subject, single_values=values))


def decide_here(job: Job, tally: Tally) -> Record | Job:
    """`decide`, for a sample that is in this process's memory."""
    return decide(job, LocalBlocks.of(tally, job.block_seed))


def run_method(
    sample: Sample, settings: Settings, baseline: Baseline | None, supply: Supply, rng: np.random.Generator
) -> Outcome:
    """The outcome of the sampling method that the settings ask for: the adaptive tester, or the paper's."""
    k, epsilon = settings.k, settings.epsilon
    delta_of_rounds = shares.ALL_ROUNDS * settings.delta  # the rest is for the post-hoc analysis
    if baseline is not None:
        return adaptive_compare(sample, baseline, epsilon, delta_of_rounds, supply)
    if settings.method == Method.PAPER:
        paper_method = paper_select if settings.task == Task.SELECT else amplify
        return paper_method(sample, k, epsilon, (1 - shares.SHARE_OF_ROWS) * settings.delta, rng)
    adaptive_method = adaptive_select if settings.task == Task.SELECT else adaptive_test
    return adaptive_method(sample, k, epsilon, delta_of_rounds, supply)


class _Answer(NamedTuple):
    """A method's outcome, and how it came about."""

    outcome: Outcome
    provenance: Provenance


class _Decision:
    """The steps of `decide`, with the state that they share. A step that does not apply returns its outcome as it is.

    A pool is "too even" if its values repeat less often than independent draws would, as unique keys do. Such rows
    have no source, so the target `auto` then means the table.
    """

    def __init__(self, job: Job, blocks: Blocks) -> None:
        requested, subject = job.settings, job.subject
        check_repeats = requested.target != Target.TABLE or subject.baseline is not None
        seed = int(job.rng(Randomness.SUBSAMPLE).integers(2**63))
        self._job = job
        self._pool = Pool(blocks, subject.axis, subject.tested_rows, job.rate, check_repeats, seed)
        self._target = requested.target
        if requested.target == Target.AUTO:
            self._target = Target.TABLE if self._pool.too_even else Target.SOURCE
        self._outside = OutsideShare.of(subject, self._target, job.delta)
        self._settings = replace(requested, epsilon=self._outside.epsilon_inside(requested.epsilon), delta=job.delta)
        self._is_exact = job.uses_exact_method(self._target)
        self._has_post_hoc = requested.method != Method.PAPER  # the paper's method stands as the paper has it
        self._has_no_source = self._target == Target.SOURCE and self._pool.too_even
        self.subsample = self._pool.independent_draws(self._target == Target.TABLE, job.rng(Randomness.POST_HOC))

    def run_method(self) -> _Answer:
        """Runs the job's method on the pool.

        Unique keys never collide, whatever their gaps, so they can pass as a flat source. An accept of their source
        therefore stands only if the table is accepted too.
        """
        answer = self._answer(self._settings, self._target)
        outcome = answer.outcome
        if not (self._has_no_source and outcome.verdict == ACCEPT):
            return answer
        settings = self._settings
        if settings.task == Task.SELECT:
            settings = replace(settings, k=outcome.k, task=Task.TEST)
        if self._answer(settings, Target.TABLE).outcome.verdict == ACCEPT:
            return answer
        doubt = Outcome(INCONCLUSIVE, outcome.k, outcome.fit, why=_NOT_INDEPENDENT, coarse_counts=outcome.coarse_counts)
        return _Answer(doubt, answer.provenance)

    def check_independence(self, outcome: Outcome) -> Outcome:
        """Withdraws the accept of a source if a shape in the rows contradicts it."""
        applies = self._has_post_hoc and outcome.verdict == ACCEPT and self._target == Target.SOURCE
        return self._post_hoc.checked(outcome) if applies else outcome

    def needs_larger_scan(self, outcome: Outcome) -> bool:
        """Whether more rows can be had, and could change the verdict. They cannot if many lie outside the domain."""
        return self._job.extensible and not outcome.settled and self._outside.lower <= self._job.settings.epsilon

    def refit(self, outcome: Outcome) -> Outcome:
        """Fits the histogram again on every row of the pool, unless a larger scan is likely to follow."""
        if not self._has_post_hoc or self._is_exact or self.needs_larger_scan(outcome):
            return outcome
        pool_rows = self._pool.repeats.rows
        return self._post_hoc.refitted(outcome, pool_rows, self._pool.ask, self._fresh_sample(Randomness.REFIT))

    def test_shapes(self, outcome: Outcome) -> Outcome:
        """Runs the shape tests, which may prove, size and describe a fault."""
        if not self._has_post_hoc:
            return outcome
        post_hoc = self._post_hoc
        if outcome.verdict == ACCEPT and self._target == Target.TABLE:
            # A small table is uneven by chance alone, and drawing its rows many times would prove that to be a shape.
            rows = self._pool.independent_draws(replace=False, rng=self._job.rng(Randomness.POST_HOC))
            post_hoc = replace(post_hoc, draws=rows[: len(post_hoc.draws)], are_distinct_rows=True)
        return post_hoc.with_shapes(outcome, self._is_exact, self._counts_by_value())

    def certified(self, outcome: Outcome) -> Outcome:
        """Seeks a coarser resolution at which the column is accepted."""
        if not self._has_post_hoc:
            return outcome
        return self._post_hoc.certified(outcome, self._certificate, self._outside, self._job.settings.epsilon)

    def subject_with_single_values(self) -> Subject:
        """The subject, with the pool's own single values if `select` needs them and no other sample gave them."""
        subject = self._job.subject
        rows = self._pool.subsample
        if self._settings.task != Task.SELECT or subject.single_values or not (subject.domain and len(rows)):
            return subject
        return replace(subject, single_values=SingleValues.of(Tally.of(rows), subject.domain, subject.domain))

    def complete(self, outcome: Outcome) -> Outcome:
        """Allows for the rows outside and the missing ones, which no method had, and adds the notes on the sample."""
        job, subject = self._job, self._job.subject
        if self._is_exact and subject.baseline is None:
            outcome = with_gaps(outcome, self._pool.distinct, self._pool.rows)
        outcome = with_outside_rows(outcome, subject, self._outside, job.settings.epsilon)
        outcome = with_missing_share(outcome, subject, job.settings, job.delta)
        return replace(outcome, notes=(*self._notes(), *outcome.notes))

    def diagnostics(self, outcome: Outcome) -> Diagnostics:
        return self._post_hoc.diagnostics(outcome) if self._has_post_hoc else Diagnostics()

    def _counts_by_value(self) -> Steps | None:
        """The count of each value in all the pool, if the domain is small and that says more than the subsample."""
        axis, rows = self._pool.axis, self._pool.repeats.rows
        is_worth_it = axis.size <= _MOST_COUNTED_VALUES and (self._is_exact or len(self.subsample) < rows)
        if not is_worth_it or self._job.subject.baseline is not None:
            return None
        every_value = offsets(range(axis.size))
        return Steps(axis, every_value, self._pool.ask(IntervalCounts(every_value)).astype(float))

    def _answer(self, settings: Settings, target: Target) -> _Answer:
        """The answer for one target, by exact counts or else from draws."""
        job, pool, baseline = self._job, self._pool, self._baseline(target)
        if job.uses_exact_method(target):
            return _Answer(_exact_outcome(pool, settings, baseline), Provenance(Method.EXACT, target, pool.rows))
        rng = job.rng(Randomness.ROUNDS)
        sample = PoolSample(pool, target == Target.TABLE, settings.max_samples, rng)
        if job.is_one_round:
            outcome = select_at_once(sample, settings.k, settings.epsilon, shares.ALL_ROUNDS * settings.delta)
        else:
            supply = Supply(job.size_factor, min(job.subject.tested_rows, settings.max_samples))
            outcome = run_method(sample, settings, baseline, supply, rng)
        method = Method.PAPER if settings.method == Method.PAPER else Method.ADAPTIVE
        return _Answer(outcome, Provenance(method, target, sample.used))

    def _baseline(self, target: Target) -> Baseline | None:
        """The baseline on the subject's axis, with the errors that lie between a table and its source added."""
        baseline = self._job.subject.placed_baseline
        if baseline is None or self._compares_two_tables:
            return baseline
        table_rows = self._pool.rows if target == Target.TABLE else None
        return baseline.between_sources(table_rows, self._settings.delta)

    @property
    def _compares_two_tables(self) -> bool:
        """Whether the tables themselves are compared: today's rows have no source, and the old target was a table."""
        baseline = self._job.subject.baseline
        return baseline is not None and baseline.old_table is not None and self._pool.too_even

    @functools.cached_property
    def _post_hoc(self) -> PostHoc:
        return PostHoc(
            self._job.subject,
            self._settings,
            self._baseline(self._target),
            draws=self.subsample if self._is_exact else self.subsample[: self._settings.max_samples],
            draws_share=1.0,
            repeats=self._pool.repeats if self._target == Target.SOURCE else None,
            are_distinct_rows=self._target == Target.SOURCE and not self._job.subject.from_sampler,
        )

    def _fresh_sample(self, purpose: Randomness) -> PoolSample:
        """The pool's rows as a new sample, dealt into batches independently of the method's."""
        return PoolSample(self._pool, self._target == Target.TABLE, self._settings.max_samples, self._job.rng(purpose))

    def _certificate(self, wanted: Wanted, alpha: float) -> Certificate | None:
        if self._is_exact:
            return certify_exactly(self._pool, wanted)
        if self._has_no_source:  # unique keys never collide, so any bound on their source would be too small
            return None
        sample = self._fresh_sample(Randomness.CERTIFICATE)
        folds = fresh_folds(sample, wanted.k, self._pool.repeats.rows)
        return certify(sample, folds, wanted, alpha) if folds else None

    def _notes(self) -> list[str]:
        """The notes on rows that are too even, and on values that may stand for a missing one."""
        notes = []
        if self._has_no_source:
            notes.append(f"{_TOO_EVEN}, so the rows have no source in that sense.")
        elif self._target != self._settings.target and self._pool.too_even:
            notes.append(f"{_TOO_EVEN} (unique keys, a counter or a calendar), so the target is the table.")
        notes += sentinel_notes(self._job.subject, self.subsample)
        if self._compares_two_tables:
            notes.append("The rows are no independent draws, so the two tables were compared, and not their sources.")
        return notes


def _exact_outcome(pool: Pool, settings: Settings, baseline: Baseline | None) -> Outcome:
    if baseline is not None:
        return exact_compare(pool, baseline, settings.epsilon)
    if settings.task == Task.SELECT:
        return exact_select(pool, settings.k, settings.epsilon)
    return exact_test(pool, settings.k, settings.epsilon)
