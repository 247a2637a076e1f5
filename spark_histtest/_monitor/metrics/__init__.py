"""The metrics of `monitor`: numbers that are computed from each period's profile, and returned as `Series`."""
