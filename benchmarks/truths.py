"""`drift` on pairs of finite distributions whose exact distance is known. `make test` runs a few of the cases."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_histtest import Profile, Result, drift, profile
from spark_histtest._stats.arrays import Counts, Floats

from .support import in_parallel, publish, rate, table

EPSILON, DELTA = 0.1, 0.05
_NULL, _ERROR = -1, -2  # numbers that stand for no value, and for the word ERROR
_OTHER_FORM = 10**9  # labels from this number on have another prefix
BASELINES = ("table", "profile", "pooled")


class Source(NamedTuple):
    """Numbers, which may repeat, with their chances."""

    numbers: Counts
    chances: Floats

    def changed(self, change: Callable[[Counts], Any], share: float = 1.0) -> Source:
        changed = np.broadcast_to(change(self.numbers), self.numbers.shape)
        return mixture([self, Source(changed, self.chances)], [1 - share, share])

    def draw(self, rows: int, rng: np.random.Generator) -> Counts:
        return rng.choice(self.numbers, rows, p=self.chances)


def mixture(sources: list[Source], weights: list[float]) -> Source:
    chances = np.concatenate([each.chances * weight for each, weight in zip(sources, weights, strict=True)])
    return Source(np.concatenate([each.numbers for each in sources]), chances / chances.sum())


def differences(old: Source, new: Source) -> Floats:
    """Of each number's chance, in order."""
    places = np.unique(np.append(old.numbers, new.numbers), return_inverse=True)[1]
    return np.bincount(places, np.append(-old.chances, new.chances))


def _labels(numbers: Counts) -> pa.Array:
    prefix = pa.array(np.where(numbers >= _OTHER_FORM, "SKU-", "sku-"))
    text = pc.binary_join_element_wise(prefix, pa.array(10**8 + numbers % _OTHER_FORM).cast(pa.string()), "")
    return pc.if_else(numbers == _ERROR, "ERROR", text)


def _numbers_in_text(numbers: Counts) -> pa.Array:
    return pc.if_else(
        numbers == _ERROR, "ERROR", pc.utf8_replace_slice(pa.array(1000 + numbers).cast(pa.string()), -1, -1, ".")
    )


KINDS: dict[str, Callable[[Counts], pa.Array]] = {
    "labels": _labels,
    "integers": pa.array,
    "amounts": lambda numbers: pa.array(numbers / 100),
    "times": lambda numbers: pa.array((1_700_000_000 // 60 * 60 + numbers).astype("datetime64[s]")),
    "numbers in text": _numbers_in_text,
}
_ORDERED = ("integers", "amounts", "times")


@dataclass(frozen=True)
class Change:
    kinds: tuple[str, ...]
    new: Callable[[Source], Source] = lambda source: source
    old: Callable[[Source], Source] = lambda source: source
    burst: float = 1  # the mean number of rows that share a draw
    as_float32: bool = False
    unequal_days: bool = False  # five small days of the old source and a large one of the new make the baseline


def _size(source: Source) -> int:
    return int(source.numbers.max()) + 1


def _with_errors(share: float) -> Callable[[Source], Source]:
    return lambda source: source.changed(lambda _: _ERROR, share)


def _shifted(source: Source) -> Source:
    return source.changed(lambda numbers: numbers + max(_size(source) // 4, 1))


CHANGES = {
    "none": Change(tuple(KINDS)),
    "every label replaced": Change(("labels",), lambda source: source.changed(lambda each: each + _OTHER_FORM)),
    "the same, in the old form": Change(("labels",), lambda source: source.changed(lambda each: each + 10**7)),
    "a fifth of the labels replaced": Change(
        ("labels",), lambda source: source.changed(lambda each: each + 10**7 * (each % 5 == 0))
    ),
    "19% become ERROR": Change(("labels", "numbers in text"), _with_errors(0.19)),
    "all become even": Change(("integers",), lambda source: source.changed(lambda each: each // 2 * 2)),
    "rounded to fives": Change(_ORDERED, lambda source: source.changed(lambda each: each // 5 * 5)),
    "rounded to whole units or minutes": Change(
        ("amounts", "times"), lambda source: source.changed(lambda each: each // 300 * 300)
    ),
    "shifted": Change(_ORDERED, _shifted),
    "5% become null": Change(tuple(KINDS), lambda source: source.changed(lambda _: _NULL, 0.05)),
    "stray cells on both sides": Change(("numbers in text",), _with_errors(0.001), _with_errors(0.001)),
    "the same, shifted": Change(
        ("numbers in text",), lambda source: _with_errors(0.001)(_shifted(source)), _with_errors(0.001)
    ),
    "bursts on both sides": Change(("amounts",), burst=4),
    "stored as float32": Change(("amounts",), as_float32=True),
    "days of unequal size": Change(("labels", "integers"), _shifted, unequal_days=True),
}


@dataclass(frozen=True)
class Case:
    change: str
    kind: str
    size: int
    is_zipf: bool
    rows: int
    baseline: str
    seed: int

    @classmethod
    def of(cls, change: str, seed: int, fewest_rows: int = 100, most_rows: int = 400_000) -> Case:
        rng, own = np.random.default_rng([seed, list(CHANGES).index(change)]), CHANGES[change]
        # Bursts can be told only among many values. Among few, `distinct_by` is the mend.
        size = round(10 ** rng.uniform(np.log10(2) if own.burst == 1 else 4, 6))
        rows = round(10 ** rng.uniform(np.log10(fewest_rows), np.log10(most_rows)))
        baseline = "pooled" if own.unequal_days else BASELINES[seed % len(BASELINES)]
        return cls(change, str(rng.choice(own.kinds)), size, bool(rng.integers(2)), rows, baseline, seed)


class Judged(NamedTuple):
    case: Case
    result: Result
    distance: float
    cdf_gap: float

    @property
    def is_false(self) -> bool:
        """Whether the bracket, and so any verdict that follows from it, misses the truth."""
        lower, upper = self.result.distance
        # Ranges hold at most about 2 / k of the rows each, so they show the distribution functions' gap less that.
        covered = self.distance if self.result.fineness != "ranges" else self.cdf_gap - 2 / self.result.k
        return lower > self.distance + 1e-9 or upper < covered - 1e-9


def judge(case: Case) -> Judged:
    change, rng = CHANGES[case.change], np.random.default_rng([case.seed, case.size, case.rows])
    chances = np.arange(1.0, case.size + 1) ** (-1.1 if case.is_zipf else 0)
    plain = Source(np.arange(case.size), chances / chances.sum())
    old, new = change.old(plain), change.new(plain)

    def table_of(source: Source, rows: int) -> pa.Table:
        draws = max(round(rows / change.burst), 1)
        numbers = np.repeat(source.draw(draws, rng), rng.geometric(1 / change.burst, draws))
        values = KINDS[case.kind](numbers)
        return pa.table({"v": pc.if_else(numbers == _NULL, pa.scalar(None, values.type), values)})

    days = [(old, case.rows)]
    if change.unequal_days:
        days = [*[(old, case.rows // 10)] * 5, (new, case.rows // 2)]
        old, new = mixture([old, new], [5 * (case.rows // 10), case.rows // 2]), mixture([old, new], [0.32, 0.68])
    elif case.baseline == "pooled":
        days = [(old, case.rows * tenths // 10) for tenths in (1, 2, 7)]
    tables = [table_of(*day) for day in days]
    baseline: Any = tables[0]
    if case.baseline != "table":
        baseline = [Profile.from_json(profile(each, seed=at).to_json()) for at, each in enumerate(tables)]
    today = table_of(new, case.rows)
    if change.as_float32:
        today = today.cast(pa.schema({"v": pa.float32()}))
    (result,) = drift(today, baseline=baseline, seed=case.seed)
    gaps = differences(old, new)
    return Judged(case, result, float(np.abs(gaps).sum() / 2), float(np.abs(np.cumsum(gaps)).max()))


def _verdicts(runs: list[Judged]) -> str:
    verdicts = [each.result.verdict for each in runs]
    return "/".join(str(verdicts.count(each)) for each in ("accept", "reject", "inconclusive"))


def run(scale: float) -> None:
    rows, everything, runs = [], [], max(int(45 * scale), 3)
    for change in CHANGES:
        cases = [Case.of(change, seed) for seed in range(runs)]
        cases += [Case.of(change, runs + seed, fewest_rows=50_000) for seed in range(2 * runs // 3)]
        found = in_parallel(judge, [(case,) for case in cases])
        large = [each for each in found if each.case.rows >= 50_000]
        far = [each for each in large if each.distance > EPSILON]
        caught = f"{sum(each.result.verdict == 'reject' for each in far)}/{len(far)}" if far else ""
        rows.append([change, sum(each.is_false for each in found), _verdicts(found), caught])
        everything += found
    rows.append(["all", rate(sum(each.is_false for each in everything), len(everything)), _verdicts(everything), ""])
    header = [
        "change",
        "brackets that miss the truth",
        "accept/reject/inconclusive",
        "rejected from 50,000 rows, if above `epsilon`",
    ]
    publish("accuracy/drift.md", "truths", table(header, rows))
