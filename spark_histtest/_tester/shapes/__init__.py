"""Shape tests: they find a set of values that holds too many draws, and turn its excess into a bound on the distance.

The set is chosen on one half of the draws and measured on the other, so only the measurement has to be sound.
Read `shape_tests.py` first, which runs every kind of test. `sets.py` defines the sets, `search.py` looks for periods
and patterns of bits, and `coarse.py` for steps and spikes. `witness.py` gives a set's lower bound on the distance, and
`describe.py` turns a set into a finding.
"""
