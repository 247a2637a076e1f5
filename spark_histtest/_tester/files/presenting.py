"""Turns the outcome of sampled files into a result, which says what is about the table and what about the sample."""

from __future__ import annotations

from dataclasses import replace

from spark_histtest._arguments import Method, Target, Task
from spark_histtest._results.model import ACCEPT, INCONCLUSIVE, FileCounts, Record
from spark_histtest._settings import Settings
from spark_histtest._table.counts import Rows
from spark_histtest._table.files import NeedsWholeTable
from spark_histtest._tester.files.learning import Learned
from spark_histtest._tester.files.proving import SampledRows
from spark_histtest._tester.findings.of_ranges import MissingShare
from spark_histtest._tester.outcome import Outcome
from spark_histtest._tester.run.post_hoc import Diagnostics
from spark_histtest._tester.run.present import Provenance, present
from spark_histtest._tester.run.sentences import sentinel_notes
from spark_histtest._tester.run.subject import Subject
from spark_histtest._tester.run.untested_rows import with_missing_share

_MORE_PIECES = "Sampled files need a closer fit than the whole table does, so without the flag fewer pieces may do."
_ENDS_OF_A_SAMPLE = (
    "The domain's ends are those of a sample. Rare values beyond them count only by their share, where a reading of"
    " the whole table would spend a piece on the gap before them."
)


def present_sample(
    learned: Learned, outcome: Outcome, sample: SampledRows, files: FileCounts, rows_in_files: int, settings: Settings
) -> Record:
    """The result, with the counts of the `sample`. `rows_in_files` are the table's, before any filter."""
    subject = replace(learned.subject, rows=sample.rows)
    outcome = _with_missing_share(outcome, subject, sample, settings)
    notes = [*sentinel_notes(subject, learned.draws), *outcome.notes]
    if outcome.verdict == ACCEPT and settings.task == Task.SELECT and outcome.k > 1:
        notes.append(_MORE_PIECES)
    if settings.domain is None and settings.task != Task.COMPARE:
        notes.append(_ENDS_OF_A_SAMPLE)
    notes.append(
        f"The verdict and the distance are about all {files.total:,} files, which hold {rows_in_files:,} rows. The"
        " counts of rows, and any masses, quantiles and shares, are those of a sample."
    )
    provenance = Provenance(Method.ADAPTIVE, Target.SOURCE, sample.draws, files)
    result = present(subject, settings, replace(outcome, notes=tuple(notes)), provenance, Diagnostics())
    table_rows = round(rows_in_files * (sample.rows.total / sample.before_filter))
    return replace(result, table_rows=table_rows, effective_samples=sample.margin.effective_samples)


def _with_missing_share(outcome: Outcome, subject: Subject, sample: SampledRows, settings: Settings) -> Outcome:
    """For `compare`: the outcome after the check on rows without a value, whose share is only as sure as the files'."""
    rows, worth = sample.rows, sample.margin.effective_samples
    share = (rows.null + rows.not_finite + rows.missing) / rows.total
    as_sure = replace(subject, rows=Rows(worth, null=round(share * worth)))
    outcome = with_missing_share(outcome, as_sure, settings, settings.delta)
    if outcome.verdict == INCONCLUSIVE:
        raise NeedsWholeTable("its share of rows without a value may have changed")
    findings = [
        replace(finding, observed=share, draws=rows.total) if isinstance(finding, MissingShare) else finding
        for finding in outcome.fault.findings
    ]
    return replace(outcome, fault=replace(outcome.fault, findings=tuple(findings)))
