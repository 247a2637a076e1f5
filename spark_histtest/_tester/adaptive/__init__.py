"""The default tester, which draws ever larger samples until a confidence bound settles the question.

Each round learns a histogram from one fold, and tests it on the other. An accept rests on an upper bound on the
distance. A reject rests on bets or on a lower bound, once an accept is out of reach. Start with `adaptive_test`.
"""
