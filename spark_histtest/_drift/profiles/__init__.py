"""Makes a profile, the stored summary of every column of a table, and reads one back.

Start with `making`, which runs over the columns with the help of `parallel`. `storing` converts a column's summary to
its stored form and back, and `packing` compresses the fingerprints of its labels. `remarks` describes a column in a
few words.
"""
