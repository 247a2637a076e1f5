"""Error rates and sample sizes, over families and parameters."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

from scipy.stats import binom

from .families import FAMILIES, FAR, HISTOGRAMS, NEAR
from .support import in_parallel, publish, rate, table
from .trials import Cell, Run, median_samples, run_cell

REGIMES = [(10**5, 2, 0.15), (10**5, 100, 0.25), (10**3, 50, 0.1)]  # each term of m* leads in one
_CHEAP = ("uneven steps", "pairs of values")  # one family of each kind gets the most runs
_FOR_PAPER = ("uneven steps", "empty and single pieces", "pairs of values", "coarse blocks")
_CORNERS = [
    (10**4, 1, 0.25, 20), (10**4, 1, 0.05, 20), (10**4, 100, 0.25, 20), (10**4, 100, 0.05, 20), (10**6, 10, 0.1, 20),
    (10**6, 100, 0.05, 10), (10**9, 1, 0.25, 10), (10**9, 100, 0.25, 10), (10**9, 1, 0.05, 2), (10**9, 100, 0.05, 2),
]  # fmt: skip


def _measure(cells: Sequence[tuple[Cell, float]], scale: float) -> dict[Cell, list[Run]]:
    found = in_parallel(run_cell, [(cell, max(int(runs * scale), 1)) for cell, runs in cells])
    measured = {cell: runs for (cell, _), runs in zip(cells, found, strict=True) if runs}
    for cell, runs in measured.items():
        wrong = sum(run.wrong_accept or run.wrong_reject for run in runs)
        if binom.sf(wrong - 1, len(runs), cell.delta) < 0.001:
            raise SystemExit(f"{cell} was wrong in {wrong} of {len(runs)} runs, significantly more than its delta")
    return measured


def _rates(measured: dict[Cell, list[Run]]) -> list[str]:
    every = list(itertools.chain(*measured.values()))
    far, true = (
        [run for cell, runs in measured.items() if cell.family in kind for run in runs] for kind in (FAR, HISTOGRAMS)
    )
    return [
        rate(sum(run.verdict == "accept" for run in far), len(far)),
        rate(sum(run.wrong_reject for run in true), len(true)),
        f"{sum(run.verdict == 'inconclusive' for run in every)}/{len(every)}",
        f"{sum(not run.covered for run in every)}/{len(every)}",
        f"{float(f'{median_samples(every):.3g}'):,g}",
    ]


_HEADER = [
    "delta",
    "(n, k, ε)",
    "far, accepted",
    "histogram, rejected",
    "inconclusive",
    "bounds missed",
    "samples / m*",
]


def error_rates(scale: float) -> None:
    rows = []
    for delta, setting in itertools.product((0.05, 0.001), REGIMES):
        cells = [(Cell(name, *setting, delta), 250 if name in _CHEAP else 6) for name in HISTOGRAMS | FAR]
        rows.append([delta, setting, *_rates(_measure(cells, scale))])
    for cap in (0.05, 0.5):
        cells = [(Cell(name, 10**4, 10, 0.2, cap=cap), 17) for name in HISTOGRAMS | FAR]
        rows.append([0.05, f"{(10**4, 10, 0.2)}, capped", *_rates(_measure(cells, scale))])
    publish("accuracy/tester.md", "rates", table(_HEADER, rows))


def paper_error_rates(scale: float) -> None:
    rows = []
    for delta, runs in ((0.05, 6), (0.001, 2)):
        cells = [(Cell(name, *setting, delta, "paper"), runs) for setting in REGIMES for name in _FOR_PAPER]
        rows.append([delta, "those three", *_rates(_measure(cells, scale))])
    publish("accuracy/tester.md", "paper", table(_HEADER, rows))


def sample_sizes(scale: float) -> None:
    measured = _measure([(Cell(name, n, k, e), runs) for n, k, e, runs in _CORNERS[::-1] for name in FAMILIES], scale)
    kinds = {"true histograms": HISTOGRAMS, "within ε/4": NEAR, "far": FAR, "**all**": FAMILIES}
    rows = []
    for label, names in kinds.items():
        chosen = {cell: runs for cell, runs in measured.items() if cell.family in names}
        every = list(itertools.chain(*chosen.values()))
        worst, its_runs = max(chosen.items(), key=lambda each: median_samples(each[1]))
        highest = f"{median_samples(its_runs):.2f}: {worst.family}, {(worst.n, worst.k, worst.epsilon)}"
        rows.append(
            [label, f"{sum(run.wanted for run in every)}/{len(every)}", f"{median_samples(every):.2f}", highest]
        )
    publish(
        "accuracy/tester.md", "families", table(["families", "verdict as due", "median / m*", "highest median"], rows)
    )
