"""From a column's values to offsets: types, text, the choice of domain. Works on Arrow arrays; no Spark."""
