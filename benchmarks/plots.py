"""How samples grow beside the theory, and how H and H' merge below the bound."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import mannwhitneyu

from spark_histtest.generators import hard_instance

from .support import DOCS, in_parallel
from .trials import Cell, median_samples, run_cell

_BASE = {"n": 10**5, "k": 5, "epsilon": 0.2}
_SWEEPS = {"n": [10**3, 10**4, 10**5, 10**6, 10**7], "k": [1, 3, 10, 30, 100], "epsilon": [0.05, 0.1, 0.2, 0.4]}
_LINES = [("adaptive", "uneven steps", 9), ("adaptive", "pairs of values", 9), ("paper", "uneven steps", 1)]
_HARD = (10**6, 41, 0.15)
_CAPS = [0.01, 0.03, 0.1, 0.2, 0.4, 0.7, 1, 1.5, 2.5, 4]


def _repeats(far: bool, size: int, runs: int) -> list[int]:
    """The values that are drawn exactly twice: collisions, without the rare heavy values that mask them."""
    sources = [hard_instance(*_HARD, far=far, seed=seed) for seed in range(10)]
    draws = (sources[seed % 10](size, np.random.default_rng([seed, far])) for seed in range(runs))
    return [int((np.unique(values, return_counts=True)[1] == 2).sum()) for values in draws]


def run(scale: float) -> None:
    figure = Figure(figsize=(10, 7), layout="constrained")
    *panels, last = figure.subplots(2, 2).ravel()
    for panel, (name, values) in zip(panels, _SWEEPS.items(), strict=True):
        for method, family, runs in _LINES:
            cells = [Cell(family, **_BASE | {name: value}, method=method) for value in values]
            found = in_parallel(run_cell, [(cell, runs) for cell in cells])
            samples = [median_samples(each) * cell.yardstick for cell, each in zip(cells, found, strict=True)]
            panel.loglog(values, samples, "o-", label=f"{method}, {family}")
        panel.loglog(values, [cell.yardstick for cell in cells], "k--", label="m*")
        fixed = ", ".join(f"{key} = {value:,}" for key, value in _BASE.items() if key != name)
        panel.set(xlabel=name, ylabel="samples", title=fixed)
        if name != "n":
            panel.set_xticks(values, map(str, values))
            panel.set_xticks([], minor=True)
    panels[0].legend(fontsize="small")

    runs, yardstick = max(int(40 * scale), 4), Cell("H", *_HARD).yardstick
    for family in ("H", "H'"):
        found = in_parallel(run_cell, [(Cell(family, *_HARD, cap=cap), runs) for cap in _CAPS])
        last.semilogx(
            _CAPS, [np.mean([run.wanted for run in each]) for each in found], "o-", label=f"{family} decided rightly"
        )
    counts = in_parallel(_repeats, [(far, int(cap * yardstick), 4 * runs) for cap in _CAPS for far in (False, True)])
    ranked = [
        mannwhitneyu(far, near).statistic / len(far) ** 2 for near, far in zip(counts[::2], counts[1::2], strict=True)
    ]
    last.semilogx(_CAPS, ranked, "s:", color="grey", label="H' repeats more values than H")
    last.set(xlabel="samples / m*", ylabel="share of runs", title="n = {:,}, k = {}, epsilon = {}".format(*_HARD))
    last.legend(fontsize="small")
    figure.savefig(DOCS / "samples.png", dpi=90)
