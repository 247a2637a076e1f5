"""From a question and a table to results: what to scan, which method to run, and when to scan again."""
