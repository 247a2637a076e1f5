"""The tester of Canonne, Diakonikolas, Kane and Liu (arXiv:2207.06596), routine by routine: `method="paper"`.

Start with `divide_and_learn_and_sieve`, the paper's Algorithm 4. The entry point is `amplify`, which takes the majority
of many runs of it. Each place where the code differs from the paper is marked as a departure.

Each routine is a generator: it yields its questions for the sample and is sent the answers. That lets many runs advance
together, with one Spark job for them all. Read `x = yield from routine(...)` as an ordinary call.
"""
