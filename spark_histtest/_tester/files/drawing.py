"""Draws files in proportion to their rows, and bounds how far their mixture can be from the whole table.

Let P be the distribution of the table's values, and Q that of the values in the even mixture of B drawn files. Give
each row without a value, in thought, a draw from P. Each drawn file then has a distribution whose mean is P, whatever
the layout, and the B of them are independent. So their average is as near to P as the shares of B independent draws
would be. If a share v of the mixture's rows has a value, that average is v Q + (1 - v) P. Hence Q is 1 / v times as
far from P.

This holds for one set or function, or for the cells of one partition, that was fixed without the drawn files.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spark_histtest._stats.arrays import Counts, Floats, Indices
from spark_histtest._stats.margins import least_mean, sampling_error
from spark_histtest._stats.sampling.sample import poisson_room
from spark_histtest._table.files import NeedsWholeTable, RowsOfFile

_MOST_LOST = 0.05  # times epsilon: the share of the draws that may be given up, so that the others can give more rows


def draws_for(margin: float, surprise: float) -> int:
    """The number of files that Hoeffding's inequality needs for this margin on one set."""
    return math.ceil(surprise / (2 * margin**2))


def expected_share_read(rows: Counts, draws: int) -> float:
    """The mean share of a table's rows that lie in the files which so many draws hit."""
    shares = rows / rows.sum()
    return float(shares @ (1 - (1 - shares) ** draws))


class FileMargin(NamedTuple):
    """The most by which the sampled files' values can differ from the table's."""

    draws: int
    lost: int  # the draws of files that had too few rows to take part; each counts as the worst that it could be
    least_valued_share: float  # a lower bound on the share of the other draws' rows that have a value

    def on(self, cells: int, surprise: float) -> float:
        """The margin for the distance on these cells. With 1, it is that for the share of one set, on one side."""
        weight_of_values = (self.draws - self.lost) * self.least_valued_share
        worst_sum = self.draws * sampling_error(cells, self.draws, surprise) + self.lost
        return worst_sum / max(weight_of_values, worst_sum)

    @property
    def effective_samples(self) -> int:
        """A number of independent draws whose margins are at least these, at any surprise of 1 or more."""
        return max(math.floor(1 / (2 * self.on(1, surprise=1) ** 2)), 1)


class RowsWanted(NamedTuple):
    """The rows to take from some drawn files. Together they are independent draws from the files' even mixture."""

    by_file: list[RowsOfFile]
    draws: int
    lost: int

    @property
    def total(self) -> int:
        return sum(rows.stop - rows.start for rows in self.by_file)

    def margin(self, valued_rows: int, alpha: float) -> FileMargin:
        """The margin, given how many of the rows turned out to have a value. It spends `alpha` on their share."""
        least_share = least_mean(valued_rows / self.total, self.total, -math.log(alpha))
        return FileMargin(self.draws, self.lost, least_share)


@dataclass(frozen=True, eq=False)
class DrawnFiles:
    """Files that were drawn independently, with replacement. The arrays have one entry for each distinct file."""

    numbers: Indices
    times: Counts  # how often it was drawn
    first_free: Counts  # the first place in its order of rows that may be taken
    free_rows: Counts  # how many may be taken from there on
    epsilon: float

    @classmethod
    def of(
        cls, rows: Counts, draws: int, first_free: Counts, free_rows: Counts, epsilon: float, rng: np.random.Generator
    ) -> DrawnFiles:
        """Draws each file with a probability in proportion to its `rows`. All three arrays are by file."""
        drawn_rows = rng.integers(rows.sum(), size=draws)
        numbers, times = np.unique(np.searchsorted(np.cumsum(rows), drawn_rows, side="right"), return_counts=True)
        return cls(numbers, times, first_free[numbers], free_rows[numbers], epsilon)

    @property
    def draws(self) -> int:
        return int(self.times.sum())

    @property
    def most_rows(self) -> float:
        """The mean size of the largest sample that loses only a few of the draws."""
        return self._most_rows_per_draw * self.draws

    @property
    def _most_rows_per_draw(self) -> float:
        by_draw = np.sort(np.repeat(self._rows_per_draw, self.times))
        return float(by_draw[int(_MOST_LOST * self.epsilon * self.draws)])

    @property
    def _rows_per_draw(self) -> Floats:
        """By file, the largest mean number of rows that each of its draws can have."""
        return np.array([poisson_room(rows) for rows in self.free_rows.tolist()]) / self.times

    def take(self, rows: float, rng: np.random.Generator, for_learning: bool = False) -> RowsWanted:
        """A sample of about so many rows, or of `most_rows`. Each draw gives a Poisson number with the same mean."""
        mean = min(rows / self.draws, self._most_rows_per_draw)
        is_kept = self._rows_per_draw >= mean
        counts = rng.poisson(mean * self.times) * is_kept
        if not counts.any() or np.any(counts > self.free_rows):
            raise NeedsWholeTable("its files have too few rows each")
        stretches = zip(self.numbers.tolist(), self.first_free.tolist(), counts.tolist(), strict=True)
        by_file = [
            RowsOfFile(file, start, start + count, is_shared=for_learning or start > 0)
            for file, start, count in stretches
            if count
        ]
        return RowsWanted(by_file, self.draws, lost=int(self.times[~is_kept].sum()))
