"""Why a column of some type cannot be tested."""

from __future__ import annotations

from spark_histtest._errors import DataError

SAME_NAME = "two columns have this name; rename one"
NO_NAME = "the header gives this column no name"


def unusable(kind: str) -> str:
    """Why a column of this type is skipped."""
    names = {"list": "arrays", "array": "arrays", "map": "maps", "binary": "binary values"}
    what = next((name for word, name in names.items() if word in kind.split("<")[0]), f"values of type {kind}")
    return f"{what} have neither an order nor labels"


def refuse_type(name: str, kind: str) -> DataError:
    hints = {
        "struct": f"name one of its fields, as in {name}.field",
        "list": "explode it first, or test its size",
        "array": "explode it first, or test its size",
        "map": "select one of its entries first",
        "binary": "turn it into hexadecimal text and use parse='hex' (--parse hex)",
    }
    hint = next(
        (hint for word, hint in hints.items() if word in kind.split("<")[0]), "cast it to a number, date or timestamp"
    )
    return DataError(f"column {name!r} has type {kind}, which cannot be tested; {hint}")
