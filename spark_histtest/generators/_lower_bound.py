"""The paper's lower bound (its section 3 and appendix B): two ensembles that few draws cannot tell apart.

`moment_matched_pair` returns the paper's random variables U and U', whose first moments agree. `hard_instance` returns
a `Distribution` from H, which gives value i the weight 1/n + a U_i and is a k-histogram, or from H', which uses U' and
is far from every k-histogram. The U_i are independent copies of U. Nearly all take a *common* outcome, which is 1/n for
U and 0 or 2/n for U'. A few take a *rare*, much larger one.

These details differ from the paper:

- The probabilities go as 1 / |p'(root)|, as in its appendix and unlike its main text. H is normalised.
- Delta is the largest that meets the lemma's conditions at this n, and d is lowered until U stays below 1.
- The paper takes a = epsilon and gets a distance of that order. Here a is the least at which H' is proved further than
  epsilon itself. H is drawn again until it has at most k pieces.
- The common outcomes in H' repeat after `_UNIT_LENGTH * _PATTERN_ROWS` values, so that nothing is of size n.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from spark_histtest._arguments import fraction, whole_number
from spark_histtest._errors import ArgumentError
from spark_histtest._stats.arrays import Floats
from spark_histtest.generators._distribution import Distribution, Tile
from spark_histtest.generators._families import checked_domain_size

_UNIT_LENGTH, _PATTERN_ROWS = 64, 4099  # the shape of the random pattern in the tile of H'
_COMMON_IN_U, _COMMON_IN_U_PRIME = 1, 2  # the number of common outcomes, which come first in each variable
_MOST_RARE = 10**6  # the values with a rare outcome are listed, and their number grows with k
_MOST_DEGREE = 200
_BISECTIONS, _SMALLEST_DELTA_OVER_N = 60, 1e-30  # this many steps from here reach a double's precision
_OVER_EPSILON = 1.01  # H' is put a little beyond epsilon, so that rounding cannot leave it short
_LARGEST_INT64 = 2**63 - 1  # the most that numpy's generator takes for n


class RandomVariable(NamedTuple):
    """A random variable with finitely many outcomes."""

    values: Floats
    probabilities: Floats


def moment_matched_pair(n: int, k: int, *, degree: int | None = None) -> tuple[RandomVariable, RandomVariable]:
    """The paper's U and U', on the roots of p(x) = x (x - 1/n) (x - 2/n) T_d(1 - Delta x), weighted by 1 / |p'(root)|.

    T_d is the Chebyshev polynomial of degree d. The moments 1 to d + 1 of U and U' agree. U is 1/n but with probability
    (k - 1) / 4n at most, and U' is mostly 0 or 2/n.
    `degree` is d: by default log n, or the highest below it that this n allows. The paper sets
    Delta = sqrt(kn) / (C log^2 n) for a large C; here it is the largest value that meets the lemma's conditions.
    """
    n = checked_domain_size(n)
    k = whole_number("k", k, 1)
    if not 3 <= k < n or n < 16:
        raise ArgumentError(
            f"the construction needs n >= 16 and 3 <= k < n, got n={n} and k={k}: "
            "each rare value of H takes two pieces; raise n, or choose k in that range"
        )
    if degree is None:
        degrees = list(range(math.ceil(math.log(n)), 1, -1))
    else:
        degrees = [whole_number("degree", degree, 1, _MOST_DEGREE)]
    for d in degrees:
        pair = _pair_with_largest_delta(n, k, d)
        largest = max(variable.values.max() for variable in pair)
        if largest < 1:
            return pair
    raise ArgumentError(
        f"at n={n} and k={k}, degree {d} puts a value of U at {largest:.3g}, but it must be a probability "
        "below 1; raise n or k, or lower degree"
    )


def _pair_with_largest_delta(n: int, k: int, d: int) -> tuple[RandomVariable, RandomVariable]:
    """U and U' for the largest Delta that meets the lemma's conditions, by geometric bisection on Delta / n."""
    low = _SMALLEST_DELTA_OVER_N
    high = (1 - math.cos(math.pi / (3 * d))) / 2  # the end of the paper's condition T_d(1 - 2 Delta / n) >= 1/2
    for _ in range(_BISECTIONS):
        middle = math.sqrt(low * high)
        u, u_prime = _pair(n, d, middle)
        u_is_seldom_rare = u.probabilities[_COMMON_IN_U:].sum() <= (k - 1) / (4 * n)
        u_prime_is_split = u_prime.probabilities[:_COMMON_IN_U_PRIME].min() > 1 / 3
        if u_is_seldom_rare and u_prime_is_split:
            low = middle
        else:
            high = middle
    return _pair(n, d, low)


def _pair(n: int, d: int, delta_over_n: float) -> tuple[RandomVariable, RandomVariable]:
    """U and U' for a given Delta. U lives on the roots at which p falls, and U' on those at which it rises.

    The slopes are computed in y = n x, so that the first three roots are 0, 1 and 2.
    """
    # At those roots, the slope is T_d times that of the cubic y (y - 1) (y - 2).
    chebyshev_values = np.cos(2 * d * np.arcsin(np.sqrt(delta_over_n * np.arange(3) / 2)))
    cubic_slopes = chebyshev_values * [2, -1, 2]

    # The others are the roots of T_d, where 1 - Delta x = cos(angle). There the slope is the cubic times that of T_d.
    angles = (2 * np.arange(1, d + 1) - 1) * math.pi / (2 * d)
    y = 2 * np.sin(angles / 2) ** 2 / delta_over_n
    chebyshev_slopes = -delta_over_n * y * (y - 1) * (y - 2) * d * np.sin(d * angles) / np.sin(angles)

    roots = np.append([0, 1, 2], y) / n
    slopes = np.append(cubic_slopes, chebyshev_slopes)
    weights = 1 / np.abs(slopes)
    falls, rises = slopes < 0, slopes > 0
    u = RandomVariable(roots[falls], weights[falls] / weights[falls].sum())
    u_prime = RandomVariable(roots[rises], weights[rises] / weights[rises].sum())
    return u, u_prime


def hard_instance(
    n: int, k: int, epsilon: float, *, far: bool, seed: int = 0, degree: int | None = None
) -> Distribution:
    """One member of H (a k-histogram) or, with `far`, of H' (proved more than `epsilon` from every one).

    Value i has weight 1/n + a U_i. The paper takes a = epsilon and gets a distance of order epsilon; here a
    is the least at which H' passes epsilon itself, and is the same for both ensembles.
    """
    epsilon = fraction("epsilon", epsilon)
    seed = whole_number("seed", seed, 0)
    u, u_prime = moment_matched_pair(n, k, degree=degree)
    if k > _MOST_RARE:
        raise ArgumentError(f"k must be at most {_MOST_RARE:,}, got {k}: the rare values are listed; lower k")
    copies = _copies_of_u_prime(n, u_prime, np.random.default_rng([seed, 1]))
    a = _least_a(n, k, epsilon, copies)
    if far:
        return _member_of_h_prime(n, a, copies)
    return _member_of_h(n, k, a, u, np.random.default_rng([seed, 0]))


class _Copies(NamedTuple):
    """The outcomes of n copies of U', one for each value of the domain."""

    common: Floats  # n U', which is 0 or 2, as the pattern of a tile
    rare: dict[int, float]  # U' itself, for the values at which a rare outcome replaces the pattern's


def _copies_of_u_prime(n: int, u_prime: RandomVariable, rng: np.random.Generator) -> _Copies:
    probability_of_zero = u_prime.probabilities[0] / u_prime.probabilities[:_COMMON_IN_U_PRIME].sum()
    rows = min(max(n // _UNIT_LENGTH, 1), _PATTERN_ROWS)
    common = 2.0 * (rng.random((rows, min(_UNIT_LENGTH, n))) >= probability_of_zero)
    return _Copies(common, _rare_outcomes(n, u_prime, _COMMON_IN_U_PRIME, rng))


def _rare_outcomes(n: int, variable: RandomVariable, common: int, rng: np.random.Generator) -> dict[int, float]:
    """Which of n independent copies of a variable take none of its first `common` outcomes, and what they take."""
    outcomes, probabilities = variable.values[common:], variable.probabilities[common:]
    copies = min(n, _LARGEST_INT64)
    count = int(rng.binomial(copies, probabilities.sum())) if len(outcomes) else 0
    if not count:
        return {}
    positions = rng.choice(copies, count, replace=False).tolist()
    drawn = rng.choice(outcomes, count, p=probabilities / probabilities.sum()).tolist()
    return dict(zip(positions, drawn, strict=True))


def _least_a(n: int, k: int, epsilon: float, copies: _Copies) -> float:
    """The least a at which this member of H' is proved to be more than epsilon from every k-histogram."""
    # The bound on the distance is a * cost / (n + a * added_weight), so one evaluation at a = 1 gives a.
    at_one = _member_of_h_prime(n, 1.0, copies)
    cost = at_one.distance_lower_bound(k) * at_one._total_weight
    added_weight = at_one._total_weight - n
    distance = _OVER_EPSILON * epsilon
    if cost <= distance * added_weight:
        raise ArgumentError(
            f"at n={n} and k={k}, H' cannot be proved more than {cost / max(added_weight, 1e-300):.3g} from every"
            f" k-histogram, but epsilon is {epsilon}; lower epsilon or k, or raise n"
        )
    return distance * n / (cost - distance * added_weight)


def _member_of_h_prime(n: int, a: float, copies: _Copies) -> Distribution:
    """The distribution with the weights 1 + a n U'_i, which are n times the paper's."""
    unit_length = copies.common.shape[1]
    units, leftover = divmod(n, unit_length)
    tiles = [Tile(0, units, (1,) * unit_length, 1 + a * copies.common)]
    if leftover:
        tiles.append(Tile(n - leftover, 1, (1,) * leftover, 1 + a * copies.common[:1, :leftover]))
    extra = {}
    for i, outcome in copies.rare.items():
        tile = tiles[0] if i < tiles[0].stop else tiles[-1]
        extra[i] = 1 + a * n * outcome - tile.weight(i)
    return Distribution(tiles, extra=extra)


def _member_of_h(n: int, k: int, a: float, u: RandomVariable, rng: np.random.Generator) -> Distribution:
    """A distribution with the weights 1 + a n U_i, conditioned on being a k-histogram."""
    while True:
        rare = _rare_outcomes(n, u, _COMMON_IN_U, rng)
        pieces = 2 * len(rare) + 1
        if pieces <= k:
            extra = {i: a * (n * outcome - 1) for i, outcome in rare.items()}
            return Distribution([Tile.flat(0, n, 1 + a)], pieces, extra)
