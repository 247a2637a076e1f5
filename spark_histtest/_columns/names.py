"""Column names, including those of nested fields, and the search for a name that a user typed.

Inside the package a column is a `Path`, such as ("address", "city"). Users write it with dots, and with backticks where
a part has a dot of its own, as in Spark.
"""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence

from spark_histtest._errors import ArgumentError

Path = tuple[str, ...]  # a column, and the fields that lead down from it
_MOST_LISTED = 20  # columns in an error message


def name_of(path: Path, ambiguous: Collection[Path] = ()) -> str:
    """The name under which a column is reported: with dots, and quoted if it is among the `ambiguous` paths."""
    return quoted(path) if path in ambiguous else ".".join(path)


def ambiguous_among(paths: Collection[Path]) -> set[Path]:
    """The nested fields that would share a name with another column, such as one with a dot in its own."""
    columns_by_name = Counter(map(name_of, set(paths)))
    return {path for path in paths if len(path) > 1 and columns_by_name[name_of(path)] > 1}


def quoted(path: Path) -> str:
    """The path with each part in backticks, as Spark SQL writes it."""
    return ".".join("`" + part.replace("`", "``") + "`" for part in path)


def parts_of(name: str) -> Path:
    """The path that a name spells. Dots divide it, except between backticks."""
    parts = re.findall(r"`((?:[^`]|``)*)`|([^.`]+)", name)
    return tuple(bare or in_backticks.replace("``", "`") for in_backticks, bare in parts)


def find_column(name: object, paths: Sequence[Path]) -> Path:
    """The one path that a user's name refers to. Raises `ArgumentError` if there is none, or several.

    A top-level column of exactly that name wins over a nested field, and that over a match that ignores case and the
    encoding of accents.
    """
    if not isinstance(name, str):
        raise ArgumentError(f"a column must be named by a string, got {name!r}; the columns are {_listed(paths)}")
    rules = (
        lambda path: path == (name,),
        lambda path: ".".join(path) == name,
        lambda path: "`" in name and path == parts_of(name),
        lambda path: folded(".".join(path)) == folded(name),
    )
    for rule in rules:
        matches = [path for path in paths if rule(path)]
        if len(matches) > 1:
            candidates = ", ".join(map(quoted, matches))
            raise ArgumentError(f"column {name!r} could be any of {candidates}; rename or quote one")
        if matches:
            return matches[0]
    known = {folded(".".join(path)): ".".join(path) for path in paths}
    near = [known[match] for match in difflib.get_close_matches(folded(name), known, n=3)]
    hint = f"did you mean {' or '.join(map(repr, near))}?" if near else f"the columns are {_listed(paths)}"
    raise ArgumentError(f"there is no column {name!r}; {hint}")


def with_structs(leaves: Sequence[Path]) -> list[Path]:
    """The paths of these fields, followed by those of the structs that contain them."""
    structs = [path[:depth] for path in leaves for depth in range(1, len(path))]
    return list(dict.fromkeys([*leaves, *structs]))


def reserved(role: str) -> str:
    """The name for a column that we add beside the user's. It ends in random digits, so that none of theirs has it."""
    return f"histtest_{role}_5d1c07e9b4a2"


def folded(name: str) -> str:
    """The name in a form for comparing, which ignores case, the spaces around it, and how accents are encoded."""
    return unicodedata.normalize("NFC", name).strip().casefold()


def _listed(paths: Sequence[Path]) -> str:
    names = ", ".join(repr(".".join(path)) for path in paths[:_MOST_LISTED])
    return f"{names}, ..." if len(paths) > _MOST_LISTED else names
