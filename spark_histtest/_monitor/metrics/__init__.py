"""What is watched: each figure of a column, in every period of the window."""
