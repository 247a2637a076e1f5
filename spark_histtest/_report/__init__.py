"""Results for people: a few lines of text, and an HTML page. Both are made from the record alone."""
