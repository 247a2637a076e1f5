"""Every column of a table at once: `profile` and `drift`, above the engines' samples of rows."""
