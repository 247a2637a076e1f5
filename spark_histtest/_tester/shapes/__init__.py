"""Shape tests: they find a set of values that holds too many draws, and turn its excess into a bound on the distance.

The set is chosen on one half of the draws and measured on the other, so only the measurement has to be sound. Start
with `ShapeTests`, which runs every kind of test.
"""
