"""The exit statuses of the command line, as docs/results.md lists them.

A run that reaches a verdict exits with 0, whichever the verdict is, unless --fail-on names that verdict.
"""

from __future__ import annotations

import sys
from collections.abc import Iterable

from spark_histtest._errors import HisttestError
from spark_histtest._results.model import INCONCLUSIVE, REJECT, Record
from spark_histtest._results.text.common import printable
from spark_histtest._secrets import redacted

SUCCESS = 0
UNEXPECTED_ERROR = 1
BAD_INPUT = 2  # any `HisttestError`
OF_VERDICT = {REJECT: 3, INCONCLUSIVE: 4}  # with --fail-on
INTERRUPTED = 130  # 128 + SIGINT, as shells report Ctrl-C


def print_error(error: HisttestError, prefix: str = "") -> None:
    """Print the one line that goes with the status `BAD_INPUT`."""
    print(printable(redacted(f"histtest: error: {prefix}{error}")), file=sys.stderr)


def combined(statuses: Iterable[int]) -> int:
    """The status of a run with several results or checks: the lowest that is a failure, or else success."""
    return min((status for status in statuses if status != SUCCESS), default=SUCCESS)


def of_results(results: Iterable[Record], fail_on: Iterable[Iterable[str]]) -> int:
    """The status of one check. `fail_on` has the verdicts of each --fail-on."""
    failing = {verdict for verdicts in fail_on for verdict in verdicts} & {result.verdict for result in results}
    return combined(OF_VERDICT[verdict] for verdict in failing)
