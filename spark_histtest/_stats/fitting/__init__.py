"""From counts in cells to histograms, and to bounds on the distance from them. Runs on the driver."""
