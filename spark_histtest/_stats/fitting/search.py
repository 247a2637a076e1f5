"""The paper's model selection: double k until it is accepted, then refine."""

from __future__ import annotations

from collections.abc import Callable


def smallest_accepted(accepts: Callable[[int], bool], most: int, enough: int | None = None) -> int | None:
    """An accepted k whose predecessor was not accepted, or None if `most` is not accepted.

    The paper refines by trying every k of the last doubling. Bisection gives the same guarantee: every
    k from the true one upwards is accepted, so the k returned is at most the true one. Beyond `enough`
    pieces the fit no longer changes, so the doubling skips to `most`.
    """
    failed, k = 0, 1
    while not accepts(k):
        if k == most:
            return None
        failed, k = k, most if enough is not None and k >= enough else min(2 * k, most)
    while k - failed > 1:
        middle = (failed + k) // 2
        failed, k = (failed, middle) if accepts(middle) else (middle, k)
    return k
