"""Measurements behind the figures in docs/. Run them as modules, from the top of the checkout."""

import os
import sys

# Each core runs its own process; numpy's threads would only compete with them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# khisto looks for its binary on PATH.
os.environ["PATH"] += os.pathsep + os.path.dirname(sys.executable)
