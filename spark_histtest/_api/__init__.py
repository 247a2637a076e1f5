"""The public functions, which `spark_histtest` exports. They check their arguments, and hand the data to an engine.

`histograms.py` has the tests for k-histograms, `whole_tables.py` has `profile` and `drift`, and `monitoring.py` has
`monitor`. `inputs.py` names the types that they take.
"""
