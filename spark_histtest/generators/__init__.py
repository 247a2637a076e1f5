"""Distributions with a known truth, for tests and benchmarks: planted histograms, perturbed ones, and hard instances.

Each function here but `moment_matched_pair` returns a `Distribution`, which can be sampled, written to a DataFrame, and
asked for its distance from a histogram.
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
