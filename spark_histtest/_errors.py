"""The exceptions for faults that the user can mend, such as a bad argument or an unreadable file.

The public functions raise them. The command line prints them as one line, without a stack trace, and exits with
status 2. Any other exception is unexpected.
"""


class HisttestError(Exception):
    """The base class of every error that the user can mend. The message names the cause and the remedy."""


class ArgumentError(HisttestError, ValueError):
    """An argument is out of range or conflicts with another."""


class DataError(HisttestError, ValueError):
    """The table, the column or a stored result cannot be read as asked."""


class NoRows(DataError):
    """The table is empty. `monitor` catches this, because an empty period is a finding and not an error."""


class CorruptFile(DataError):
    """A file is damaged. The option ignoreCorruptFiles leaves such a file out."""


class NeedsSpark(DataError):
    """A valid file holds something that only Spark reads correctly. The engine `auto` then runs again on Spark."""

    def __str__(self) -> str:
        return f"{super().__str__()}, which only Spark's own reader handles; use --engine spark"
