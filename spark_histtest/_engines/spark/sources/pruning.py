"""Leaving out the partitions that --where rules out, before any of their files is opened.

So what those partitions hold, such as a column in an older type, has no say in the answer.
"""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Collection, Iterator

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from spark_histtest._engines.spark.sources.assemble import typed_key
from spark_histtest._io.places.partitions import DataFile, Listing

# Quoted text and comments, in which nothing counts; a bracket; or a word.
_TOKEN = re.compile(
    r"""[rR]'[^']*'|[rR]"[^"]*"|'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|`[^`]*`|--[^\n]*|[()\[\]]|\.?\w+""",
    re.DOTALL,
)
_CLOSED_BY = {"(": ")", "[": "]", "case": "end"}
_DIFFERS_BY_ROW = re.compile(
    r"\b(rand\w*|uniform|uuid|shuffle|monotonically_increasing_id|spark_partition_id|input_file\w*)\s*\(", re.IGNORECASE
)
# Spark takes these bare words for functions only if the table has no such column, and its columns are not known yet.
_COLUMN_OR_FUNCTION = re.compile(r"\b(user|session_user|current_\w+|localtimestamp)\b(?!\s*\()", re.IGNORECASE)
_NUMBER, _VALUES = "#", "="  # of a partition. No partition column can have the second name.


def pruned(spark: SparkSession, listing: Listing, where: str | None, undecided: Collection[str] = ()) -> Listing:
    """The `undecided` keys rule nothing out. A file that lacks a key's folder stays: it may hold that column."""

    def values_of(file: DataFile) -> tuple[str | None, ...]:
        return tuple(file.partition[key] for key in listing.keys)

    partitioned = [file for file in listing.files if len(file.partition) == len(listing.keys) > 0]
    if not (where and partitioned):
        return listing
    values = list(dict.fromkeys(map(values_of, partitioned)))
    rows = F.posexplode(F.from_json(F.lit(json.dumps(values)), "array<array<string>>")).alias(_NUMBER, _VALUES)
    keys = (
        typed_key(F.col(f"`{_VALUES}`")[at], listing, key).alias(key)
        for at, key in enumerate(listing.keys)
        if key not in undecided
    )
    # Without the alias, a condition could name a column that an earlier step had, such as the range's `id`.
    partitions = spark.range(0, 1, 1, 1).select(rows).select(f"`{_NUMBER}`", *keys).alias("partitions")
    condition = implied_condition(where, lambda part: _is_of_partitions(partitions, part))
    if condition is None:
        return listing
    kept = {values[row[0]] for row in partitions.where(condition).select(f"`{_NUMBER}`").collect()}
    left_out = {file.path for file in partitioned if values_of(file) not in kept}
    return listing.with_only([file for file in listing.files if file.path not in left_out])


def _is_of_partitions(partitions: DataFrame, condition: str) -> bool:
    unclear = {word.lower() for word in _COLUMN_OR_FUNCTION.findall(condition)} - set(
        map(str.lower, partitions.columns)
    )
    if unclear or _DIFFERS_BY_ROW.search(condition):
        return False
    try:
        return bool(partitions.where(condition).schema)
    except AnalysisException:
        return False


def implied_condition(condition: str, is_usable: Callable[[str], bool]) -> str | None:
    """One that holds wherever this does, made of its usable parts. None if there is no such condition."""
    if is_usable(condition):
        return f"({condition}\n)"  # it may end in a comment
    words = [token.lower() for token in _TOKEN.findall(condition)]
    if words.count("case") != words.count("end") or "/*" in condition:  # a column may be named so, and comments nest
        return None
    for word in ("or", "and"):  # OR binds less tightly
        if len(parts := list(_parts(condition, word))) > 1:
            implied = [implied_condition(part, is_usable) for part in parts]
            if word == "or" and None in implied:
                return None
            return f"({f' {word} '.join(filter(None, implied))})" if any(implied) else None
    inner = _inside_brackets(condition)
    return None if inner is None else implied_condition(inner, is_usable)


def _outer_tokens(condition: str) -> Iterator[re.Match[str]]:
    """Those outside all brackets and every CASE, with the outermost brackets themselves."""
    awaited: list[str] = []
    for token in _TOKEN.finditer(condition):
        word = token[0].lower()
        if awaited and word == awaited[-1]:
            awaited.pop()
        if not awaited:
            yield token
        if word in _CLOSED_BY:
            awaited.append(_CLOSED_BY[word])


def _parts(condition: str, word: str) -> Iterator[str]:
    start, is_in_between = 0, False
    for token in _outer_tokens(condition):
        found = token[0].lower()
        if found == "between" or (found == "and" and is_in_between):
            is_in_between = found == "between"
        elif found == word:
            yield condition[start : token.start()]
            start = token.end()
    yield condition[start:]


def _inside_brackets(condition: str) -> str | None:
    text = condition.strip()
    is_bracketed = [token.start() for token in _outer_tokens(text)] == [0, len(text) - 1] and text[0] == "("
    return text[1:-1] if is_bracketed else None
