"""Errors that the user can mend."""


class HisttestError(Exception):
    """Base of every error that the user can mend. The message names the cause and the mend."""


class ArgumentError(HisttestError, ValueError):
    """An argument is out of range or conflicts with another."""


class DataError(HisttestError, ValueError):
    """The table, the column or a stored result cannot be read as asked."""


class NoRows(DataError):
    """The table is empty. For `monitor` that is a finding."""


class NeedsSpark(DataError):
    """A sound file holds something that only Spark reads rightly. The engine `auto` then turns to Spark."""

    def __str__(self) -> str:
        return f"{super().__str__()}, which only Spark's own reader handles; use --engine spark"
