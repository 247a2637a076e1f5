"""Measurements behind the figures in docs/. Run them as modules, from the top of the checkout."""

import os

# Each core runs its own process; numpy's threads would only compete with them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
