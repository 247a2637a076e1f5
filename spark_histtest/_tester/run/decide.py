"""A job's verdict on the rows that were sampled for it."""

from __future__ import annotations

import functools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spark_histtest._choices import Method, Target, Task
from spark_histtest._results.model import ACCEPT, INCONCLUSIVE, REJECT, Record
from spark_histtest._settings import Settings
from spark_histtest._stats.sampling.pool import Blocks, LocalBlocks, Pool, PoolSample
from spark_histtest._stats.sampling.sample import Sample
from spark_histtest._stats.sampling.tally import Tally
from spark_histtest._tester import shares
from spark_histtest._tester.adaptive.certify import certify, certify_exactly, fresh_folds
from spark_histtest._tester.adaptive.compare import adaptive_compare
from spark_histtest._tester.adaptive.schedule import Supply
from spark_histtest._tester.adaptive.tester import adaptive_select, adaptive_test, select_at_once
from spark_histtest._tester.baseline import Baseline
from spark_histtest._tester.exact.tester import exact_compare, exact_select, exact_test, with_gaps
from spark_histtest._tester.outcome import Certificate, Outcome
from spark_histtest._tester.paper.amplify import amplify, paper_select
from spark_histtest._tester.run.job import Job, Randomness
from spark_histtest._tester.run.left_out import epsilon_inside, far_share, with_far_rows, with_missing_share
from spark_histtest._tester.run.notes import stand_in_notes
from spark_histtest._tester.run.post_hoc import Diagnostics, PostHoc
from spark_histtest._tester.run.present import Provenance, present

_KEYS = "The rows are not independent draws, so their gaps cannot be judged for target 'source'; use target 'table'."
_TOO_EVEN = "Values repeat less often than independent draws would"


def decide(job: Job, blocks: Blocks) -> Record | Job:
    """The result, or the job for a larger scan."""
    decision = _Decision(job, blocks)
    first, how = decision.first_answer()
    if job.is_brief:
        return present(job.subject, job.settings, decision.completed(decision.checked(first)), how, Diagnostics())
    refitted = decision.refitted(decision.checked(first))
    named = decision.with_shapes(refitted)
    if job.extensible and not named.settled:
        return job.larger(named.effective_size or job.subject.size, named.k)
    if named.verdict != first.verdict or job.is_screening:  # the review's draws decided
        how = how._replace(samples=max(how.samples, min(len(decision.draws), job.settings.max_samples)))
    return present(job.subject, job.settings, decision.completed(named), how, decision.diagnostics(refitted, named))


def decide_here(job: Job, tally: Tally) -> Record | Job:
    return decide(job, LocalBlocks.of(tally, job.block_seed))


def run_method(
    sample: Sample, settings: Settings, baseline: Baseline | None, supply: Supply, rng: np.random.Generator
) -> Outcome:
    k, epsilon, delta = settings.k, settings.epsilon, shares.ROUNDS * settings.delta
    if baseline is not None:
        return adaptive_compare(sample, baseline, epsilon, delta, supply)
    if settings.method == Method.PAPER:
        return (paper_select if settings.task == Task.SELECT else amplify)(sample, k, epsilon, settings.delta, rng)
    return (adaptive_select if settings.task == Task.SELECT else adaptive_test)(sample, k, epsilon, delta, supply)


class _Answer(NamedTuple):
    outcome: Outcome
    how: Provenance


class _Decision:
    """The steps of `decide`. Each leaves an outcome as it is where it does not apply."""

    def __init__(self, job: Job, blocks: Blocks) -> None:
        asked, subject = job.settings, job.subject
        check_repeats = asked.target != Target.TABLE or subject.baseline is not None
        seed = int(job.rng(Randomness.SUBSAMPLE).integers(2**63))
        self._job, self._pool = job, Pool(blocks, subject.axis, subject.counted, job.rate, check_repeats, seed)
        self._target = (
            asked.target if asked.target != Target.AUTO else Target.TABLE if self._pool.too_even else Target.SOURCE
        )
        self._far = far_share(subject, job.delta)
        self._settings = replace(asked, epsilon=epsilon_inside(asked.epsilon, self._far), delta=job.delta)
        self._is_exact = job.counts_every_row(self._target)
        self._has_post_hoc = asked.method != Method.PAPER  # that one stands as the paper has it
        self._has_no_source = self._target == Target.SOURCE and self._pool.too_even
        self.draws = self._pool.independent_draws(self._target == Target.TABLE, job.rng(Randomness.POST_HOC))

    def first_answer(self) -> _Answer:
        """Keys never collide, whatever their gaps, so their accept as a source stands only if the table agrees."""
        outcome, how = self._answer(self._settings, self._target)
        if not (self._has_no_source and outcome.verdict == ACCEPT):
            return _Answer(outcome, how)
        settings = (
            replace(self._settings, k=outcome.k, task=Task.TEST)
            if self._settings.task == Task.SELECT
            else self._settings
        )
        if self._answer(settings, Target.TABLE).outcome.verdict == ACCEPT:
            return _Answer(outcome, how)
        return _Answer(
            Outcome(INCONCLUSIVE, outcome.k, outcome.fit, why=_KEYS, coarse_counts=outcome.coarse_counts), how
        )

    def checked(self, outcome: Outcome) -> Outcome:
        applies = self._has_post_hoc and outcome.verdict == ACCEPT and self._target == Target.SOURCE
        return self._post_hoc.checked(outcome) if applies else outcome

    def refitted(self, outcome: Outcome) -> Outcome:
        if not self._has_post_hoc or self._is_exact or (self._job.extensible and not outcome.settled):
            return outcome
        pool = self._pool
        return self._post_hoc.refitted(
            outcome, pool.repeats.rows, lambda query: pool.count(query)[0], self._sample(Randomness.REFIT)
        )

    def with_shapes(self, outcome: Outcome) -> Outcome:
        return self._post_hoc.with_shapes(outcome, self._is_exact) if self._has_post_hoc else outcome

    def completed(self, outcome: Outcome) -> Outcome:
        """With the rows that the method never saw, and the notes on the sample."""
        job, subject, pool = self._job, self._job.subject, self._pool
        if self._is_exact and outcome.verdict == REJECT and subject.baseline is None:
            outcome = with_gaps(outcome, pool.distinct, pool.rows)
        whole = with_missing_share(
            with_far_rows(outcome, subject, self._far, job.settings.epsilon), subject, job.settings, job.delta
        )
        return replace(whole, notes=(*self._notes(), *whole.notes))

    def diagnostics(self, refitted: Outcome, named: Outcome) -> Diagnostics:
        if not self._has_post_hoc:
            return Diagnostics()
        is_independent = refitted.upper < 1 or not refitted.why
        return self._post_hoc.diagnostics(
            named, functools.partial(self._certificate, named) if is_independent else None
        )

    def _notes(self) -> list[str]:
        notes = stand_in_notes(self._job.subject, self.draws)
        if self._has_no_source:
            notes.insert(0, f"{_TOO_EVEN}, so the rows have no source in that sense.")
        elif self._target != self._settings.target and self._pool.too_even:
            notes.insert(0, f"{_TOO_EVEN} (unique keys, a counter or a calendar), so the target is the table.")
        if self._compares_two_tables:
            notes.append("The rows are no independent draws, so the two tables were compared, and not their sources.")
        return notes

    @property
    def _compares_two_tables(self) -> bool:
        """Keys and calendars have no source. If the old target was a table too, the tables themselves are compared."""
        baseline = self._job.subject.baseline
        return baseline is not None and baseline.old_table is not None and self._pool.too_even

    def _baseline(self, target: Target) -> Baseline | None:
        baseline = self._job.subject.placed_baseline
        if baseline is None or self._compares_two_tables:
            return baseline
        return baseline.between_sources(self._pool.rows if target == Target.TABLE else None, self._settings.delta)

    def _answer(self, settings: Settings, target: Target) -> _Answer:
        job, pool, baseline = self._job, self._pool, self._baseline(target)
        if job.counts_every_row(target):
            count = exact_select if settings.task == Task.SELECT else exact_test
            found = (
                exact_compare(pool, baseline, settings.epsilon)
                if baseline
                else count(pool, settings.k, settings.epsilon)
            )
            return _Answer(found, Provenance(Method.EXACT, target, pool.rows))
        rng = job.rng(Randomness.ROUNDS)
        sample = PoolSample(pool, target == Target.TABLE, settings.max_samples, rng)
        supply = Supply(job.size_factor, min(job.subject.counted, settings.max_samples))
        if job.is_brief:
            outcome = select_at_once(sample, settings.k, settings.epsilon, shares.ROUNDS * settings.delta)
        else:
            outcome = run_method(sample, settings, baseline, supply, rng)
        return _Answer(
            outcome, Provenance(Method.ADAPTIVE if self._has_post_hoc else Method.PAPER, target, sample.used)
        )

    @functools.cached_property
    def _post_hoc(self) -> PostHoc:
        draws = self.draws if self._is_exact else self.draws[: self._settings.max_samples]
        repeats = self._pool.repeats if self._target == Target.SOURCE else None
        return PostHoc(self._job.subject, self._settings, self._baseline(self._target), draws, 1.0, repeats)

    def _sample(self, purpose: Randomness) -> PoolSample:
        """The same rows, dealt anew."""
        return PoolSample(self._pool, self._target == Target.TABLE, self._settings.max_samples, self._job.rng(purpose))

    def _certificate(self, outcome: Outcome, alpha: float) -> Certificate | None:
        if self._is_exact:
            assert outcome.coarse_counts is not None
            return certify_exactly(self._pool, outcome.coarse_counts, outcome.k, self._settings.epsilon)
        if self._has_no_source:  # keys never collide, so any bound on their source would flatter them
            return None
        sample = self._sample(Randomness.CERTIFICATE)
        folds = fresh_folds(sample, outcome.k, self._pool.repeats.rows)
        return certify(sample, folds, outcome.k, self._settings.epsilon, alpha) if folds else None
