"""Results as HTML. They are made from the record alone."""
