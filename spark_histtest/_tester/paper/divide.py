"""Approx-Divide and Approx-Sub-Divide: the paper's Algorithms 5 and 6, and Lemmas 8 and 2.

They cut the domain into about B intervals of nearly equal mass, and give each heavy value an interval of its own. Each
round does so for the intervals that the sieve has not yet passed.
"""

from __future__ import annotations

import math

import numpy as np

from spark_histtest._stats.arrays import Mask, Offsets
from spark_histtest._stats.sampling.queries import CutPoints
from spark_histtest._stats.steps import Steps, locate, offsets, refine
from spark_histtest._tester.paper.constants import Constants
from spark_histtest._tester.paper.mixing import Routine, UniformMixture

_CUTS_PER_INTERVAL = 16  # candidate cuts that are fetched: a sixteenth of an interval is precise enough


def approx_divide(p_hat: Steps, unit: float, partition: Offsets, chosen: Mask) -> Offsets:
    """Approx-Divide (Algorithm 5): `partition`, with its `chosen` intervals cut into lighter ones.

    `p_hat` is the empirical distribution, and `unit` is the paper's 1 / B, as a mass. A value with more than 1 / (2B)
    becomes a singleton. Other intervals grow from left to right while they hold less than 3 / (2B).

    Departures: the paper's listing loses the element that closes an interval, the last open interval, and the stretches
    before the first heavy value and after the last. This keeps them all. It also crosses each flat stretch of `p_hat`
    by arithmetic, not value by value, so its time does not grow with n.
    """
    axis = p_hat.axis
    heavy_mass, full_mass = unit / 2, 1.5 * unit
    starts = refine(p_hat.starts, partition)  # of the stretches on which p_hat is flat
    is_chosen = chosen[locate(partition, starts)]
    stretches = zip(
        starts[is_chosen].tolist(),
        axis.ends(starts)[is_chosen].tolist(),
        p_hat.on(starts)[is_chosen].tolist(),
        np.isin(starts, partition)[is_chosen].tolist(),
        strict=True,
    )
    cuts = []
    open_mass = 0.0  # of the interval that is growing
    for first, last, mass, begins_an_interval in stretches:
        if begins_an_interval:
            open_mass = 0.0
        value_mass = mass / (last - first + 1)
        while first <= last:
            remaining_mass = value_mass * (last - first + 1)
            if value_mass > heavy_mass:
                cuts += [first, first + 1]
                first += 1
                open_mass = 0.0
            elif open_mass + remaining_mass < full_mass:
                open_mass += remaining_mass
                break
            else:
                values_that_fit = max(math.ceil((full_mass - open_mass) / value_mass) - 1, 0)
                first = min(first + values_that_fit, last)
                cuts.append(first)
                open_mass = 0.0
    return refine(partition, offsets(cut for cut in cuts if cut < axis.size))


def approx_sub_divide(
    mixture: UniformMixture, partition: Offsets, chosen: Mask, mass: float, B: int, constants: Constants
) -> Routine[Offsets]:
    """Approx-Sub-Divide (Algorithm 6): `partition`, with its `chosen` intervals cut into about B lighter ones in all.

    `mass` is an estimate of what the chosen intervals hold.

    Departures: the paper joins the chosen intervals end to end, and samples them by rejection. This takes 1 / `mass`
    times as many draws from the whole domain, and divides each chosen interval where it lies. The uniform half of the
    mixture is known, so it enters with its exact mass and is not sampled.
    """
    draws = constants.divide_draws(B, mass)
    chosen_draws_from_p = mass * draws / 2
    share_of_cuts = _CUTS_PER_INTERVAL * B / chosen_draws_from_p
    heavy_count = max(mass * draws / (4 * B), 1)  # half that of a singleton, so that none is missed
    whole_domain = offsets([0])  # a partition of one cell
    query = CutPoints(mixture.axis, share_of_cuts, heavy=(whole_domain, np.array([heavy_count])))
    (counts,) = yield [(query, (mixture.draw(draws),))]

    starts = refine(counts.starts, mixture.axis.ragged)
    p_hat = Steps(counts.axis, starts, counts.on(starts) / draws + mixture.uniform_mass(starts))
    chosen_mass = p_hat.on(partition)[chosen].sum()
    return approx_divide(p_hat, chosen_mass / B, partition, chosen)
