"""Results as lines of text. They are made from the record alone."""
