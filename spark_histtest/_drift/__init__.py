"""The task `drift`: has a table's distribution moved from a baseline, by how much, and where?"""
