"""The tester of Canonne, Diakonikolas, Kane and Liu (arXiv:2207.06596), routine by routine: `method="paper"`.

Start with `main.py`, the paper's Algorithm 4. It calls `divide.py`, then `sieve.py` (which calls `learn.py`), then
`identity.py`. All of them sample through `mixing.py`, and take their constants from `constants.py`. `amplify.py` is the
entry point, and takes the majority of many runs. docs/paper.md maps the paper's algorithms and symbols to the code.

Each routine is a generator: it yields its questions for the sample and is sent the answers. That lets many runs advance
together, with one Spark job for them all. Read `x = yield from routine(...)` as an ordinary call.
"""
