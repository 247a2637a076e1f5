"""Seeds for the package's random choices, such as which rows to sample.

`seed_for` hashes the user's seed with the name of a purpose, so that each purpose gets an unrelated random stream.
"""

from __future__ import annotations

import hashlib


def seed_for(purpose: str, seed: int) -> int:
    """A seed that has nothing in common with the user's own, nor with that of another purpose.

    Users make data from small seeds too. Numbers drawn row by row from the same seed would repeat that data, and a row
    would be chosen by its value. Adding a constant to the seed would not help: Spark's `rand` adds each partition's
    number to it, and numpy treats [seed, 0] as the seed itself.
    """
    digest = hashlib.sha256(f"spark-histtest {purpose} {seed}".encode()).digest()
    return int.from_bytes(digest[:7], "big")  # within a Java long, with room for the partition's number
