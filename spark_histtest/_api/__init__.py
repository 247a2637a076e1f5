"""The public functions, which `spark_histtest` exports. They check their arguments, and hand the data to an engine."""
