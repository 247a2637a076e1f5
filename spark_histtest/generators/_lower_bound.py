"""The paper's lower bound (its section 3 and appendix B): two ensembles that few draws cannot tell apart.

H gives value i the weight 1/n + a U_i, and H' uses U'. These details differ from the paper:

- The weights go as 1 / |p'(root)|, as in its appendix and unlike its main text. H is normalised.
- Delta is the largest that meets the lemma's conditions at this n, and d is lowered until U stays below 1.
- The paper takes a = epsilon and gets a distance of that order. Here a is the least at which H' is proved further than
  epsilon itself. H is drawn again until it has at most k pieces.
- The common values of H' repeat after `_UNIT * _UNITS` values, so that nothing is of size n.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from spark_histtest._checks import fraction, whole_number
from spark_histtest._errors import ArgumentError
from spark_histtest._stats.arrays import Floats
from spark_histtest.generators._distribution import Distribution
from spark_histtest.generators._families import domain_size
from spark_histtest.generators._tile import Tile

_UNIT, _UNITS = 64, 4099  # the common values of H' are independent over _UNIT * _UNITS values, then repeat
_MOST_RARE = 10**6


class RandomVariable(NamedTuple):
    values: Floats
    probabilities: Floats


def moment_matched_pair(n: int, k: int, *, degree: int | None = None) -> tuple[RandomVariable, RandomVariable]:
    """U and U', on the roots of p(x) = x (x - 1/n) (x - 2/n) T_d(1 - Delta x), with weights 1 / |p'(root)|.

    Their moments 1 to d + 1 agree. U is 1/n but with probability (k - 1) / 4n at most; U' is mostly 0 or 2/n.
    `degree` is d: by default log n, or the highest below it that this n allows. The paper sets
    Delta = sqrt(kn) / (C log^2 n) for a large C; here it is the largest value that meets the lemma's conditions.
    """
    n = domain_size(n)
    k = whole_number("k", k, 1)
    if not 3 <= k < n or n < 16:
        raise ArgumentError(
            f"the construction needs n >= 16 and 3 <= k < n, got n={n} and k={k}: "
            "each rare value of H takes two pieces; raise n, or choose k in that range"
        )
    degrees = range(math.ceil(math.log(n)), 1, -1) if degree is None else [whole_number("degree", degree, 1, 200)]
    for d in degrees:
        pair = _widest_pair(n, k, d)
        largest = max(side.values.max() for side in pair)
        if largest < 1:
            return pair
    raise ArgumentError(
        f"at n={n} and k={k}, degree {d} puts a value of U at {largest:.3g}, but it must be a probability "
        "below 1; raise n or k, or lower degree"
    )


def _widest_pair(n: int, k: int, d: int) -> tuple[RandomVariable, RandomVariable]:
    """Bisects on Delta / n, up to the paper's condition T_d(1 - 2 Delta / n) >= 1/2."""
    low, high = 1e-30, (1 - math.cos(math.pi / (3 * d))) / 2
    for _ in range(60):
        middle = math.sqrt(low * high)
        u, v = _pair(n, d, middle)
        meets = u.probabilities[1:].sum() <= (k - 1) / (4 * n) and v.probabilities[:2].min() > 1 / 3
        low, high = (middle, high) if meets else (low, middle)
    return _pair(n, d, low)


def _pair(n: int, d: int, stretch: float) -> tuple[RandomVariable, RandomVariable]:
    """Works with y = n x, so that the first three roots are 0, 1 and 2; `stretch` is Delta / n."""
    angles = (2 * np.arange(1, d + 1) - 1) * math.pi / (2 * d)
    far = 2 * np.sin(angles / 2) ** 2 / stretch
    near = np.cos(2 * d * np.arcsin(np.sqrt(stretch * np.arange(3) / 2))) * [2, -1, 2]
    slopes = np.append(near, -stretch * far * (far - 1) * (far - 2) * d * np.sin(d * angles) / np.sin(angles))
    roots, weights = np.append([0, 1, 2], far) / n, 1 / np.abs(slopes)
    u, v = (RandomVariable(roots[side], weights[side] / weights[side].sum()) for side in (slopes < 0, slopes > 0))
    return u, v


def hard_instance(
    n: int, k: int, epsilon: float, *, far: bool, seed: int = 0, degree: int | None = None
) -> Distribution:
    """One member of H (a k-histogram) or, with `far`, of H' (proved more than `epsilon` from every one).

    Value i has weight 1/n + a U_i. The paper takes a = epsilon and gets a distance of order epsilon; here a
    is the least at which H' passes epsilon itself, and is the same for both ensembles.
    """
    epsilon, seed = fraction("epsilon", epsilon), whole_number("seed", seed, 0)
    u, v = moment_matched_pair(n, k, degree=degree)
    if k > _MOST_RARE:
        raise ArgumentError(f"k must be at most {_MOST_RARE:,}, got {k}: the rare values are listed; lower k")
    rng = np.random.default_rng([seed, 1])
    common = v.probabilities[:2] / v.probabilities[:2].sum()
    pattern = 2.0 * (rng.random((min(max(n // _UNIT, 1), _UNITS), min(_UNIT, n))) >= common[0])
    rare = _rare(n, v, 2, rng)

    def far_member(a: float) -> Distribution:
        units, rest = divmod(n, pattern.shape[1])
        tiles = [Tile(0, units, (1,) * pattern.shape[1], 1 + a * pattern)]
        if rest:
            tiles.append(Tile(n - rest, 1, (1,) * rest, 1 + a * pattern[:1, :rest]))
        under = {i: (tiles[-1] if i >= tiles[0].stop else tiles[0]).weight(i) for i in rare}
        return Distribution(tiles, extra={i: 1 + a * n * value - under[i] for i, value in rare.items()})

    # The bound is a * floor / (n + a * excess), so one evaluation at a = 1 gives a.
    unit = far_member(1.0)
    floor, excess = unit.distance_lower_bound(k) * unit._total, unit._total - n
    wanted = 1.01 * epsilon
    if floor <= wanted * excess:
        raise ArgumentError(
            f"at n={n} and k={k}, H' cannot be proved more than {floor / max(excess, 1e-300):.3g} from every"
            f" k-histogram, but epsilon is {epsilon}; lower epsilon or k, or raise n"
        )
    a = wanted * n / (floor - wanted * excess)
    if far:
        return far_member(a)
    rng = np.random.default_rng([seed, 0])
    while 2 * len(spiked := _rare(n, u, 1, rng)) + 1 > k:  # H is conditioned on being a k-histogram
        pass
    return Distribution([Tile.flat(0, n, 1 + a)], 2 * len(spiked) + 1, {i: a * (n * x - 1) for i, x in spiked.items()})


def _rare(n: int, variable: RandomVariable, common: int, rng: np.random.Generator) -> dict[int, float]:
    """Where independent copies of a variable take none of its first `common` values, and what they take."""
    values, chances = variable.values[common:], variable.probabilities[common:]
    count = int(rng.binomial(min(n, 2**63 - 1), chances.sum())) if len(values) else 0
    if not count:
        return {}
    places = rng.choice(min(n, 2**63 - 1), count, replace=False).tolist()
    return dict(zip(places, rng.choice(values, count, p=chances / chances.sum()).tolist(), strict=True))
