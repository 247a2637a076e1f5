"""The public functions `profile` and `drift`, which take every column of a table at once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from spark_histtest._api.inputs import AnyTable, Missing, Names, as_names, run_drift, run_profile, table_source
from spark_histtest._arguments import Task
from spark_histtest._errors import ArgumentError
from spark_histtest._profile.making import plots_of
from spark_histtest._results.codec import encode, parse_json, to_json
from spark_histtest._results.pages.profile_page import profile_page
from spark_histtest._results.profile_model import ProfileRecord, read_profile
from spark_histtest._results.result import Result
from spark_histtest._results.text.profiles import profile_summary
from spark_histtest._settings import check_settings
from spark_histtest._table.selection import Selection


@dataclass(frozen=True, repr=False)
class Profile:
    """A compact summary of every column of a table, to compare later tables with. Immutable.

    Make one with `profile`. It prints as a line for each column. It holds values from the table, namely cut points and
    labels, so store it as carefully as the table.
    """

    _record: ProfileRecord

    @classmethod
    def from_json(cls, text: str | bytes) -> Profile:
        """Read a profile that `to_json` or the command `histtest profile` wrote."""
        return cls(read_profile(parse_json(text)))

    def to_json(self) -> str:
        """The profile as JSON text, to store."""
        return to_json(self._record)

    def to_dict(self) -> dict[str, Any]:
        """The content of `to_json`, as a dict."""
        return dict(encode(self._record))

    def to_html(self) -> str:
        """A report as one self-contained HTML page, with a chart for each column."""
        return profile_page(self._record, plots_of(self._record))

    def _repr_html_(self) -> str:
        return profile_page(self._record, plots_of(self._record), fragment=True)

    def __repr__(self) -> str:
        return profile_summary(self._record)


def profile(
    data: AnyTable,
    columns: Names | None = None,
    *,
    exclude: Names | None = None,
    group_by: Names | None = None,
    missing: Missing | None = None,
    seed: int | None = None,
    parse: str | None = None,
    distinct_by: str | None = None,
) -> Profile:
    """Summarise every column of a table, or the named ones, in a `Profile`.

    Print the profile to get to know the table, or store it as a baseline for `drift` or a period for `monitor`.

    Args:
        data: a Spark, pandas or polars DataFrame, or an Arrow table.
        columns: the columns to summarise; by default, all.
        exclude: columns to leave out, such as IDs and load times, which move by design.
        group_by: columns whose groups are summarised separately.
        missing: values that stand for "no value". The profile records them, and `drift` applies them too.
        seed: makes the sampling of rows repeatable.
        parse: how to read text, as for `histogram_test`.
        distinct_by: a column of keys, such as order numbers. One row is taken for each key, here and in `drift`.
    """
    settings = check_settings(Task.DRIFT, 1, seed=seed, parse=parse, missing=missing)
    selection = Selection(
        as_names(columns), as_names(exclude), as_names(group_by), distinct_by, settings.missing, parse, settings.seed
    )
    return Profile(run_profile(table_source(data), selection))


def drift(
    data: AnyTable,
    columns: Names | None = None,
    *,
    baseline: Profile | Sequence[Profile] | AnyTable,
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
    """Compare each column of a table with a baseline: did its distribution move, by how much, and where?

    Args:
        data: a Spark, pandas or polars DataFrame, or an Arrow table.
        baseline: a `Profile`, a list of them to be pooled, or another table.
        epsilon: the share of the rows that may have moved in a column that is accepted.
        delta: the probability of a wrong verdict, if the rows are independent.
        delta_scope: `each` if `delta` is for each result by itself, or `all` if it is for all of them together.
        tolerance: reject only if `distance.lower` is above it. It is at most `epsilon`.

    The other arguments are those of `profile`. If the baseline is a profile, its own settings apply by default.

    Returns:
        One result for each column and group. `accept` claims that at most `epsilon` of the rows moved, at the result's
        `fineness`. `reject` claims that at least `distance.lower` of them did. Columns that cannot be compared are
        listed in each result's `skipped`.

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
    selection = Selection(
        as_names(columns), as_names(exclude), as_names(group_by), distinct_by, settings.missing, parse, settings.seed
    )
    records = run_drift(table_source(data), _checked_baseline(baseline), selection, settings)
    return [Result._of(record) for record in records]


def _checked_baseline(baseline: Any) -> Any:
    """The `baseline` of `drift` as the engines take it: a table's source, or a list of the profiles' records."""
    # A result or a path is a likely mistake for a profile, and gets the error below.
    is_meant_as_profiles = isinstance(baseline, (Profile, list, tuple, Result, str))
    if not is_meant_as_profiles:
        return table_source(baseline, "baseline")
    items: list[Any] = list(baseline) if isinstance(baseline, (list, tuple)) else [baseline]
    if not items or not all(isinstance(item, Profile) for item in items):
        raise ArgumentError(
            f"baseline must be a Profile, a list of them, or a table, got {repr(baseline)[:60]}; make one with"
            " profile() or Profile.from_json, or use compare() for a result"
        )
    return [item._record for item in items]
