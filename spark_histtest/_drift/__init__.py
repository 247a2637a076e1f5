"""`profile` and `drift`: has a table moved, by how much, and where?"""
