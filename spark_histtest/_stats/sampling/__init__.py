"""The one interface that the statistics see of a sample, and the numpy kernels behind it."""
