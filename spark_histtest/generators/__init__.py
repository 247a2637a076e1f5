"""Distributions with a known truth, for tests and benchmarks. See docs/generators.md."""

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
