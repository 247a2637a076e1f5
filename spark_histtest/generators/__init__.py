"""Distributions with a known truth, for tests and benchmarks. See docs/generators.md.

Each function here but `moment_matched_pair` returns a `Distribution`, which can be sampled, written to a DataFrame,
and asked for its distance from a histogram. `_families.py` has the planted histograms and their perturbations, and
`_lower_bound.py` the paper's hard instances. Both build on `_distribution.py`, and that on `_tile.py`.
"""

from spark_histtest.generators._distribution import Distribution
from spark_histtest.generators._families import gaps, paired_perturbation, planted_histogram, spikes
from spark_histtest.generators._lower_bound import hard_instance, moment_matched_pair

__all__ = [
    "Distribution",
    "gaps",
    "hard_instance",
    "moment_matched_pair",
    "paired_perturbation",
    "planted_histogram",
    "spikes",
]
