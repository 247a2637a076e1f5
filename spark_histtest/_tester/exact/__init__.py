"""The exact method: counts of every value, summarised where they lie, and a bracket that involves no chance."""
