"""The one typed model of a result, and its JSON."""
