"""The passes by which the histogram tester reads a DataFrame."""
