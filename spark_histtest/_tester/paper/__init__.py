"""The tester of Canonne, Diakonikolas, Kane and Liu (arXiv:2207.06596), routine by routine.

Each routine is a generator: it yields its questions for the sample and is sent the answers. So the
repetitions of `amplify` advance together, and one Spark job serves them all. docs/paper.md lists the
departures from the paper.
"""
