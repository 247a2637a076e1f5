"""The search for the smallest k that a test accepts: the paper's model selection (Theorem 8).

Every method's `select` passes its own test to `smallest_accepted`, which doubles k until it is accepted, and then
bisects.
"""

from __future__ import annotations

from collections.abc import Callable


def smallest_accepted(accepts: Callable[[int], bool], most: int, enough: int | None = None) -> int | None:
    """An accepted k for which k - 1 was not accepted, or None if even `most` is not accepted.

    The paper refines by trying every k of the last doubling. Bisection gives the same guarantee: every k from the true
    one upwards is accepted, so the k returned is at most the true one. Beyond `enough` pieces the fit does not change,
    so the doubling skips from there to `most`.
    """
    failed, k = 0, 1
    while not accepts(k):
        if k == most:
            return None
        failed = k
        has_enough = enough is not None and k >= enough
        k = most if has_enough else min(2 * k, most)
    while k - failed > 1:
        middle = (failed + k) // 2
        if accepts(middle):
            k = middle
        else:
            failed = middle
    return k
