"""The public profile, and the two functions for whole tables."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from spark_histtest._api.inputs import Missing, Names, Table, as_names
from spark_histtest._choices import Task
from spark_histtest._drift.profiles.making import plot_of_stored
from spark_histtest._drift.samples.scope import Scope
from spark_histtest._engines.choice import drift_of, profile_of, table_source
from spark_histtest._errors import ArgumentError
from spark_histtest._results.codec import encode, to_json
from spark_histtest._results.pages.profile_page import profile_page
from spark_histtest._results.profile_model import ProfileRecord, read_profile
from spark_histtest._results.result import Result
from spark_histtest._results.text.profiles import profile_summary
from spark_histtest._results.versions import parse_json
from spark_histtest._settings import check_settings


@dataclass(frozen=True, repr=False)
class Profile:
    """A compact summary of every column of a table, to compare later tables with. Immutable.

    It holds values from the table: cut points and labels. It prints as a line for each column.
    """

    _record: ProfileRecord

    @classmethod
    def from_json(cls, text: str | bytes) -> Profile:
        return cls(read_profile(parse_json(text)))

    def to_json(self) -> str:
        return to_json(self._record)

    def to_dict(self) -> dict[str, Any]:
        return dict(encode(self._record))

    def to_html(self) -> str:
        """The report: one self-contained page, with a chart for each column."""
        return profile_page(self._record, plot_of_stored)

    def _repr_html_(self) -> str:
        return profile_page(self._record, plot_of_stored, fragment=True)

    def __repr__(self) -> str:
        return profile_summary(self._record)


def profile(
    data: Table,
    columns: Names | None = None,
    *,
    exclude: Names | None = None,
    group_by: Names | None = None,
    missing: Missing | None = None,
    seed: int | None = None,
    parse: str | None = None,
    distinct_by: str | None = None,
) -> Profile:
    """Summarise every column of a table, or the named ones, for a first look, and for `drift` or `monitor`.

    Args:
        data: a Spark, pandas or polars DataFrame, or an Arrow table.
        exclude: columns to leave out, such as IDs and load times, which move by design.
        missing: values that stand for "no value". `drift` remembers them.
        distinct_by: a column of keys, such as orders' numbers. One row of each is taken, and `drift` does so too.
    """
    settings = check_settings(Task.DRIFT, 1, seed=seed, parse=parse, missing=missing)
    scope = Scope(
        as_names(columns), as_names(exclude), as_names(group_by), distinct_by, settings.missing, parse, settings.seed
    )
    return Profile(profile_of(table_source(data), scope))


def drift(
    data: Table,
    columns: Names | None = None,
    *,
    baseline: Profile | Sequence[Profile] | Table,
    epsilon: float = 0.1,
    delta: float = 0.05,
    exclude: Names | None = None,
    group_by: Names | None = None,
    seed: int | None = None,
    delta_scope: str = "each",
    missing: Missing | None = None,
    parse: str | None = None,
    distinct_by: str | None = None,
    tolerance: float = 0.0,
) -> list[Result]:
    """Did any column move, by how much, and where? One result for each column and group.

    `accept` claims that at most `epsilon` of the rows moved, at the result's `fineness`; `reject`, that at
    least `distance.lower` of them did. Either is wrong with probability at most `delta`, if the rows are independent.
    Columns that cannot be compared are listed in each result's `skipped`.

    Args:
        baseline: a `Profile`, a list of them to be pooled, or another table.
        tolerance: reject only if `distance.lower` is above it. It is at most `epsilon`.

    Example:
        >>> import numpy as np, pyarrow as pa
        >>> rng = np.random.default_rng(0)
        >>> old, new = (pa.table({"a": rng.normal(mean, 1, 20_000), "b": rng.random(20_000)}) for mean in (0, 1))
        >>> [result.verdict for result in drift(new, baseline=profile(old, seed=0), seed=0)]
        ['reject', 'accept']
    """
    settings = check_settings(
        Task.DRIFT, 1, epsilon=epsilon, delta=delta, seed=seed, delta_scope=delta_scope, parse=parse, missing=missing,
        tolerance=tolerance,
    )  # fmt: skip
    scope = Scope(
        as_names(columns), as_names(exclude), as_names(group_by), distinct_by, settings.missing, parse, settings.seed
    )
    return [Result._of(each) for each in drift_of(table_source(data), _baseline(baseline), scope, settings)]


def _baseline(baseline: Any) -> Any:
    if not isinstance(baseline, (Profile, Result, list, tuple, str)):
        return table_source(baseline, "baseline")
    profiles: list[Any] = list(baseline) if isinstance(baseline, (list, tuple)) else [baseline]
    if not profiles or not all(isinstance(each, Profile) for each in profiles):
        raise ArgumentError(
            f"baseline must be a Profile, a list of them, or a table, got {repr(baseline)[:60]}; make one with"
            " profile() or Profile.from_json, or use compare() for a result"
        )
    return [each._record for each in profiles]
