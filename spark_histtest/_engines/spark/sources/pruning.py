"""Partition pruning: leaving out the partitions that --where rules out, before any of their files is opened.

Spark prunes too, but only after we have read every file's schema. By pruning first, what those partitions hold, such
as a column in an older type, has no say in the answer. Spark evaluates the parts of the condition that name only
partition columns, on a row for each partition.
"""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from spark_histtest._columns.names import reserved
from spark_histtest._engines.spark.sources.files import cast_partition_value
from spark_histtest._io.places.partitions import DataFile, Listing

# A token of SQL: quoted text or a comment, in which nothing counts; a bracket; or a word.
_TOKEN = re.compile(
    r"""[rR]'[^']*'|[rR]"[^"]*"|'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|`[^`]*`|--[^\n]*|[()\[\]]|\.?\w+""",
    re.DOTALL,
)
_CLOSED_BY = {"(": ")", "[": "]", "case": "end"}
# A call of a function that can differ between the rows of one partition.
DIFFERS_BY_ROW = re.compile(
    r"\b(rand\w*|uniform|uuid|shuffle|monotonically_increasing_id|spark_partition_id|input_file\w*)\s*\(", re.IGNORECASE
)
# Spark takes these bare words for functions only if the table has no such column, and its columns are not known yet.
_COLUMN_OR_FUNCTION = re.compile(r"\b(user|session_user|current_\w+|localtimestamp)\b(?!\s*\()", re.IGNORECASE)
_NUMBER = reserved("number")  # the alias of a partition's number
_VALUES = reserved("values")  # the alias of the array of its values

_PartitionValues = tuple[str | None, ...]  # one for each partition column, as text


def prune_partitions(
    spark: SparkSession, listing: Listing, where: str | None, ignored_keys: Collection[str] = ()
) -> Listing:
    """The listing without the files of partitions in which no row can meet the condition.

    The `ignored_keys` rule nothing out. A file that lacks the folder of a key stays, since it may hold that column.
    """
    if not where or not listing.keys:
        return listing
    partitioned_files = [file for file in listing.files if listing.keys.keys() <= file.partition.keys()]
    if not partitioned_files:
        return listing

    def values_of(file: DataFile) -> _PartitionValues:
        return tuple(file.partition[key] for key in listing.keys)

    partitions = list(dict.fromkeys(map(values_of, partitioned_files)))
    partition_frame = _partition_frame(spark, listing, partitions, ignored_keys)
    condition = implied_condition(where, partial(_needs_only_partition_columns, partition_frame))
    if condition is None:
        return listing
    matching_rows = partition_frame.where(condition).select(_NUMBER).collect()
    matching_partitions = {partitions[number] for (number,) in matching_rows}
    pruned_paths = {file.path for file in partitioned_files if values_of(file) not in matching_partitions}
    return listing.with_only([file for file in listing.files if file.path not in pruned_paths])


def _partition_frame(
    spark: SparkSession, listing: Listing, partitions: Sequence[_PartitionValues], ignored_keys: Collection[str]
) -> DataFrame:
    """A DataFrame with one row for each partition: its number, and its values in the partition columns' types."""
    arrays = F.from_json(F.lit(json.dumps(partitions)), "array<array<string>>")
    numbered = spark.range(0, 1, 1, 1).select(F.posexplode(arrays).alias(_NUMBER, _VALUES))
    columns = [
        cast_partition_value(F.col(_VALUES)[index], listing, key).alias(key)
        for index, key in enumerate(listing.keys)
        if key not in ignored_keys
    ]
    # Without the alias, a condition could name a column that an earlier step had, such as the range's `id`.
    return numbered.select(_NUMBER, *columns).alias("partitions")


def _needs_only_partition_columns(partition_frame: DataFrame, condition: str) -> bool:
    """Whether a partition's values settle the condition for all its rows. Spark's analyser resolves the names."""
    ambiguous_words = {word.lower() for word in _COLUMN_OR_FUNCTION.findall(condition)}
    partition_columns = set(map(str.lower, partition_frame.columns))
    if ambiguous_words - partition_columns or DIFFERS_BY_ROW.search(condition):
        return False
    try:
        return bool(partition_frame.where(condition).schema)
    except AnalysisException:
        return False


def implied_condition(condition: str, is_usable: Callable[[str], bool]) -> str | None:
    """A weaker SQL condition, which holds wherever this one does and has only its usable parts; or None if none exists.

    For example, if only `day` is usable, then `day = 2 AND amount > 0` implies `day = 2`, and the same with OR
    implies nothing.
    """
    if is_usable(condition):
        return f"({condition}\n)"  # it may end in a comment
    words = [token.lower() for token in _TOKEN.findall(condition)]
    if words.count("case") != words.count("end") or "/*" in condition:
        return None  # it cannot be split safely: a column may be named `end`, and block comments nest

    alternatives = list(_operands(condition, "or"))  # first, since OR binds less tightly than AND
    if len(alternatives) > 1:
        implied = [implied_condition(operand, is_usable) for operand in alternatives]
        return None if None in implied else _combine(implied, "or")
    conjuncts = list(_operands(condition, "and"))
    if len(conjuncts) > 1:
        return _combine([implied_condition(operand, is_usable) for operand in conjuncts], "and")
    inner = _inside_brackets(condition)
    return None if inner is None else implied_condition(inner, is_usable)


def _combine(conditions: Sequence[str | None], operator: str) -> str | None:
    """The conditions that are not None, joined by AND or OR in brackets. None if all of them are None."""
    text = f" {operator} ".join(condition for condition in conditions if condition)
    return f"({text})" if text else None


def _outer_tokens(condition: str) -> Iterator[re.Match[str]]:
    """The tokens outside all brackets and every CASE, with the outermost brackets themselves."""
    closers: list[str] = []  # a stack: what must close each bracket or CASE that is open
    for token in _TOKEN.finditer(condition):
        word = token[0].lower()
        if closers and word == closers[-1]:
            closers.pop()
        if not closers:
            yield token
        if word in _CLOSED_BY:
            closers.append(_CLOSED_BY[word])


def _operands(condition: str, operator: str) -> Iterator[str]:
    """The condition, split at each outermost AND or at each outermost OR. The AND of a BETWEEN does not split it."""
    start = 0
    is_in_between = False
    for token in _outer_tokens(condition):
        word = token[0].lower()
        if word == "between":
            is_in_between = True
        elif word == "and" and is_in_between:
            is_in_between = False
        elif word == operator:
            yield condition[start : token.start()]
            start = token.end()
    yield condition[start:]


def _inside_brackets(condition: str) -> str | None:
    """The condition without the pair of brackets that encloses all of it, or None if no pair does."""
    text = condition.strip()
    outer_positions = [token.start() for token in _outer_tokens(text)]
    is_bracketed = outer_positions == [0, len(text) - 1] and text[0] == "("
    return text[1:-1] if is_bracketed else None
