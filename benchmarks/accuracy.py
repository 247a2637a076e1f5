"""Measures every table and plot of docs/accuracy/ but those of `monitor`, and writes them there.

python -m benchmarks.accuracy [PART ...] [--scale 0.1]
"""

from __future__ import annotations

import argparse

from . import (
    continuous,
    drift,
    hashes,
    peers,
    plots,
    rates,
    selection,
    small_tables,
    stress,
    truths,
    untidy,
)

PARTS = {
    "rates": rates.error_rates,
    "paper": rates.paper_error_rates,
    "families": rates.sample_sizes,
    "plots": plots.run,
    "peers": peers.run,
    "fits": peers.closeness,
    "select": selection.real,
    "certificates": selection.certificates,
    "stress": stress.run,
    "outliers": untidy.outliers,
    "continuous": continuous.run,
    "sizes": untidy.sizes,
    "power": untidy.small_samples,
    "hashes": hashes.faults,
    "sound": hashes.sound,
    "real": hashes.real,
    "drift": drift.run,
    "drift-power": small_tables.power,
    "bursts": small_tables.bursts,
    "truths": truths.run,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"some of {', '.join(PARTS)} (default: all)")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the number of runs")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    for name in arguments.parts or PARTS:
        PARTS[name](arguments.scale)


if __name__ == "__main__":
    main()
