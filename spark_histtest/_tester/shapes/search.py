"""Searches the learning draws for a period or a pattern of bits that holds too many of them.

Each kind of pattern gives its most promising set of offsets, or nothing. These are only candidates: a witness measures
them on other draws, so a wrong guess here costs power, and never causes a false reject.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spark_histtest._stats.arrays import Floats, Indices, Mask, Offsets
from spark_histtest._stats.steps import locate, offsets, refine
from spark_histtest._tester.shapes.sets import (
    WORD,
    WORD_BITS,
    BitPatterns,
    CyclicPattern,
    Residues,
    ZonedResidues,
    stored_bits,
)
from spark_histtest._tester.shapes.witness import quantile_cuts

# Tuned with `python -m benchmarks.accuracy hashes`, and on the columns of the flights and of TPC-H.

# The cycles that are tried.
_SMALL_MODULI = range(2, 129)
_DECIMAL_CYCLES = [(1, 1000), *((10**power, modulus) for power in range(18) for modulus in (10, 100))]
_SWEPT_MODULI, _SWEEP_DRAWS = range(1025, 2049), 2048  # every modulus up to 2,048 divides one of these
_BIT_WINDOWS = ((2, 1), (4, 1), (8, 2), (12, 4))  # a window's width in bits, and the stride between its positions
_COMMON_DIVISORS = 4  # of the differences between draws: this many of the most frequent are tried as periods
_FEWEST_TRIPLES = 3  # of draws, whose differences must have such a divisor
_NOISE_SIGMAS = 2  # cycles whose scores are this close count as equally good, and the simpler one is taken

# What tells a period from a single bump.
_TRIM_ONE_IN = 100  # draws, at each end, when their range is measured
_FEWEST_CYCLES = 4  # a period must fit into that range this many times
_ZONES = 8  # of equal mass. A periodic excess shows in most of them:
_PERSISTENT = 0.4  # its median over the zones is at least this share of its mean.
_CANDIDATES = 6  # this many of the best cycles are checked for that

# Bits.
_NEARLY_WHOLE = 0.99  # a domain that fills this share of a power of two is taken for that of a hash,
_FEWEST_HASH_BITS = 16  # if it has at least this many bits
_STUCK_SHARE = 0.995  # a bit counts as stuck if it is the same in this share of the draws

_BitMatrix = NDArray[np.float32]


@dataclass(frozen=True)
class Numbering:
    """How offsets relate to the column's stored values, in which periods and bits are reported."""

    base: int  # the number that offset 0 stands for; offset i stands for base + i
    has_bits: bool  # whether those numbers are the stored values themselves, and have at most 64 bits
    cycles: tuple[tuple[int, int], ...] = ()  # each block and modulus that the column's type suggests, such as a day


class _ScoredCycle(NamedTuple):
    """A cycle, with what the draws say of it."""

    cycle: CyclicPattern
    score: float  # the cross-validated share of the draws that its frequent classes have in excess
    is_frequent: Mask  # by class


class PatternSearch:
    """A search of some draws, in random order, from an axis of `size` offsets on which `pieces` pieces are allowed."""

    def __init__(self, draws: Offsets, size: int, pieces: int, numbering: Numbering) -> None:
        self._draws, self._numbering = draws, numbering
        self._sorted_draws = np.sort(draws)
        self._longest_period = _longest_period(self._sorted_draws, pieces)
        self._noise = 0.5 / math.sqrt(len(draws))  # the most that the standard deviation of a share can be

        power_of_two = 1 << (size - 1).bit_length()
        fills_its_bits = size >= _NEARLY_WHOLE * power_of_two
        self.is_hash = numbering.has_bits and fills_its_bits and power_of_two >= 2**_FEWEST_HASH_BITS
        # Bit b has the period 2^(b + 1). Only in a hash that should be flat are the top bits like any other.
        longest = power_of_two if self.is_hash and pieces == 1 else self._longest_period
        self._bits = min(longest.bit_length() - 1, WORD_BITS) if numbering.has_bits else 0  # how many are searched

    def bit_patterns(self) -> list[BitPatterns]:
        """Up to three candidates: the stuck bits, the low bits that are mostly 0, and the most correlated pair."""
        if not self._bits:
            return []
        base = self._numbering.base
        bits = bit_matrix(stored_bits(self._draws, base), self._bits)
        share_of_ones = bits.mean(axis=0)
        candidates = [_stuck_bits(share_of_ones, base), _low_zeros(bits, base)]
        if self._bits > 1:
            candidates.append(_correlated_pair(bits, share_of_ones, base))
        return candidates

    def bit_window(self) -> Residues | None:
        """The frequent patterns in the most uneven window of neighbouring bits."""
        cycles = (
            CyclicPattern(self._numbering.base, block=1 << lowest_bit, modulus=1 << width)
            for width, stride in _BIT_WINDOWS
            for lowest_bit in range(0, self._bits - width + 1, stride)
        )
        return self._best_residues(cycles)

    def period(self, thorough: bool) -> Residues | None:
        """The frequent classes of the most uneven cycle.

        Small moduli, decimal digits and the type's own cycles are tried, and if `thorough`, every modulus up to 2,048.
        """
        blocks_and_moduli = [*((1, modulus) for modulus in _SMALL_MODULI), *_DECIMAL_CYCLES, *self._numbering.cycles]
        if thorough:
            blocks_and_moduli += [(1, modulus) for modulus in self._swept_moduli()]
        cycles = [
            CyclicPattern(self._numbering.base, block, modulus) for block, modulus in dict.fromkeys(blocks_and_moduli)
        ]
        short_cycles = [cycle for cycle in cycles if cycle.period <= self._longest_period]
        return self._best_residues(sorted(short_cycles, key=lambda cycle: cycle.modulus))

    def zoned_period(self, zones: Offsets) -> ZonedResidues | None:
        """The frequent classes of the most uneven small modulus, where each zone may have classes of its own."""
        zone, half = locate(zones, self._draws), len(self._draws) // 2
        best, best_score = None, 0.0
        for modulus in _SMALL_MODULI:
            if modulus > self._longest_period:
                break
            cycle = CyclicPattern(self._numbering.base, 1, modulus)
            zone_and_class = zone * modulus + cycle.classes(self._draws).view(np.int64)
            first = _excess_by_zone(zone_and_class[:half], len(zones), modulus)
            second = _excess_by_zone(zone_and_class[half:], len(zones), modulus)
            score = float(np.sum(first * (second > 0) + second * (first > 0))) / len(self._draws)  # as in `_scored`
            if score > best_score + _NOISE_SIGMAS * self._noise:
                parts = [Residues(cycle, np.flatnonzero(excess > 0).astype(np.uint64)) for excess in first + second]
                best, best_score = ZonedResidues(zones, parts), score
        return best

    def lattice(self) -> Residues | None:
        """One frequent residue class of a modulus of any size, such as the multiples of 86,400.

        The modulus is found as a greatest common divisor: of the differences between all the draws, or failing that,
        of those within triples of draws.
        """
        longest = min(self._longest_period, WORD // 2)
        divisor_of_all = int(np.gcd.reduce(np.diff(self._sorted_draws)))
        if 1 < divisor_of_all <= longest:
            cycle = CyclicPattern(self._numbering.base, 1, divisor_of_all)
            return Residues(cycle, cycle.classes(self._draws[:1]))
        best, most_draws = None, 0
        for modulus in _frequent_divisors(self._draws, longest):
            cycle = CyclicPattern(self._numbering.base, 1, modulus)
            classes, counts = np.unique(cycle.classes(self._draws), return_counts=True)
            fullest_class = Residues(cycle, classes[[counts.argmax()]])
            if counts.max() > most_draws and self.persists(fullest_class):
                best, most_draws = fullest_class, counts.max()
        return best

    def persists(self, pattern: Residues | BitPatterns) -> bool:
        """Whether the pattern's excess recurs along the domain. One bump or step is uneven modulo a long period too."""
        period = pattern.cycle.period if isinstance(pattern, Residues) else 1 << pattern.mask.bit_length()
        if period > self._longest_period:
            return self.is_hash
        # The zones have about equal mass, and are whole periods long.
        least = int(self._sorted_draws[0])
        cuts = quantile_cuts(self._sorted_draws, _ZONES).tolist()
        zones = refine(offsets(cut - (cut - least) % period for cut in cuts if cut - least >= period))
        zone = locate(zones, self._sorted_draws)

        expected_share = (pattern.members_below(period) - pattern.members_below(0)) / period
        hits = np.bincount(zone, pattern.contains(self._sorted_draws))
        draws = np.bincount(zone)
        excess = hits[draws > 0] / draws[draws > 0] - expected_share
        median_excess = np.sort(excess)[(len(excess) - 1) // 2]
        mean_excess = hits.sum() / draws.sum() - expected_share
        return len(excess) >= _FEWEST_CYCLES - 1 and bool(median_excess >= _PERSISTENT * mean_excess)

    def _swept_moduli(self) -> list[int]:
        """Larger moduli that are worth trying: the divisors of that swept modulus on which a few draws collide most."""
        draws = self._draws[:_SWEEP_DRAWS]
        if self._longest_period <= _SMALL_MODULI[-1] or len(draws) < 2:
            return []
        class_counts = (np.bincount((draws % np.uint64(modulus)).view(np.int64)) for modulus in _SWEPT_MODULI)
        pairs_in_one_class = np.array([counts @ counts - len(draws) for counts in class_counts])
        _, value_counts = np.unique(draws, return_counts=True)
        equal_pairs = int(value_counts @ value_counts) - len(draws)  # these collide modulo anything
        # Collisions by chance go as 1 / modulus, so the product puts all the moduli on one scale.
        scaled_collisions = (pairs_in_one_class - equal_pairs) * np.array(_SWEPT_MODULI)
        best = _SWEPT_MODULI[int(scaled_collisions.argmax())]
        return [divisor for divisor in range(_SMALL_MODULI.stop, best + 1) if best % divisor == 0]

    def _best_residues(self, cycles: Iterable[CyclicPattern]) -> Residues | None:
        """The frequent classes of the first cycle that scores about as well as any, and whose excess persists."""
        remaining = [self._scored(cycle) for cycle in cycles]
        for _ in range(min(_CANDIDATES, len(remaining))):
            good_score = max(candidate.score for candidate in remaining) - _NOISE_SIGMAS * self._noise
            first_good = next(i for i, candidate in enumerate(remaining) if candidate.score >= good_score)
            cycle, _, is_frequent = remaining.pop(first_good)
            residues = Residues(cycle, np.flatnonzero(is_frequent).astype(np.uint64))
            if is_frequent.any() and self.persists(residues):
                return residues
        return None

    def _scored(self, cycle: CyclicPattern) -> _ScoredCycle:
        """Scores a cycle by two-fold cross-validation: each half's excess in the classes that the other favours."""
        classes, half = cycle.classes(self._draws).view(np.int64), len(self._draws) // 2
        first = _excess_by_class(classes[:half], cycle.modulus)
        second = _excess_by_class(classes[half:], cycle.modulus)
        score = float(first @ (second > 0) + second @ (first > 0)) / len(classes)
        return _ScoredCycle(cycle, score, first + second > 0)


def _longest_period(sorted_draws: Offsets, pieces: int) -> int:
    """The longest period that is sought. It must recur within each piece, or if it is small, within the whole range."""
    trimmed = len(sorted_draws) // _TRIM_ONE_IN
    span = int(sorted_draws[-1 - trimmed]) - int(sorted_draws[trimmed]) + 1
    within_piece = span // (_FEWEST_CYCLES * pieces)
    within_range = span // _FEWEST_CYCLES + 1
    return max(within_piece, min(within_range, _SMALL_MODULI[-1]))


def _excess_by_class(classes: Indices, modulus: int) -> NDArray[np.floating]:
    """How many draws each residue class has above the mean."""
    return np.bincount(classes, minlength=modulus) - len(classes) / modulus


def _excess_by_zone(zone_and_class: Indices, zones: int, modulus: int) -> Floats:
    """How many draws each residue class has above its zone's mean, with a row for each zone."""
    counts = np.bincount(zone_and_class, minlength=zones * modulus).reshape(zones, -1)
    return counts - counts.mean(axis=1, keepdims=True)


def _frequent_divisors(draws: Offsets, longest: int) -> list[int]:
    """The large numbers that are most often the greatest common divisor of the differences in a triple of draws."""
    a, b, c = draws[: len(draws) // 3 * 3].reshape(3, -1)
    of_triples = np.gcd(np.maximum(a, b) - np.minimum(a, b), np.maximum(a, c) - np.minimum(a, c))
    are_distinct = (a != b) & (a != c) & (b != c)
    divisors, counts = np.unique(of_triples[are_distinct], return_counts=True)
    is_candidate = (divisors > _SMALL_MODULI[-1]) & (divisors <= longest) & (counts >= _FEWEST_TRIPLES)
    most_frequent = np.argsort(-counts[is_candidate], kind="stable")[:_COMMON_DIVISORS]
    return divisors[is_candidate][most_frequent].tolist()


def _stuck_bits(share_of_ones: NDArray[np.float32], base: int) -> BitPatterns:
    """The values in which the stuck bits have their usual state. If none is stuck, the most biased bit is taken."""
    stuck = np.flatnonzero(np.maximum(share_of_ones, 1 - share_of_ones) >= _STUCK_SHARE).tolist()
    if not stuck:
        stuck = [int(np.abs(share_of_ones - 0.5).argmax())]
    usual_pattern = bit_mask(bit for bit in stuck if share_of_ones[bit] > 0.5)
    return BitPatterns(base, bit_mask(stuck), (usual_pattern,))


def _low_zeros(bits: _BitMatrix, base: int) -> BitPatterns:
    """The multiples of that power of two whose multiples have the largest excess."""
    expected = 0.5 ** np.arange(1, bits.shape[1] + 1)
    zeros = int((low_zero_shares(bits) - expected).argmax()) + 1
    return BitPatterns(base, (1 << zeros) - 1, (0,))


def _correlated_pair(bits: _BitMatrix, share_of_ones: NDArray[np.float32], base: int) -> BitPatterns:
    """The frequent patterns of the two bits whose covariance is largest in size."""
    centred = bits - share_of_ones.astype(np.float32)
    covariances = np.abs(np.triu(centred.T @ centred, 1))
    low, high = map(int, np.unravel_index(covariances.argmax(), covariances.shape))
    counts = np.bincount((bits[:, low] + 2 * bits[:, high]).astype(int), minlength=4)
    patterns = (0, 1 << low, 1 << high, (1 << low) | (1 << high))  # in the order of the counts
    frequent = tuple(pattern for pattern, count in zip(patterns, counts, strict=True) if count > counts.mean())
    return BitPatterns(base, (1 << low) | (1 << high), frequent)


def bit_mask(bits: Iterable[int]) -> int:
    """The number in which just these bits are 1."""
    return sum(1 << bit for bit in bits)


def bit_matrix(stored: Offsets, bits: int) -> _BitMatrix:
    """The lowest `bits` bits of each value as 0 or 1, in a row for each value, with the least significant bit first."""
    as_bytes = stored.astype("<u8").view(np.uint8).reshape(-1, 8)
    return np.unpackbits(as_bytes, axis=1, bitorder="little")[:, :bits].astype(np.float32)


def low_zero_shares(bits: _BitMatrix) -> Floats:
    """For each bit, the share of the values in which it and all the lower bits are 0."""
    return np.logical_and.accumulate(bits == 0, axis=1).mean(axis=0)
