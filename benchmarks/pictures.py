"""The README's pictures, from the reports of today's code. It needs Chromium.

python -m benchmarks.pictures
"""

from __future__ import annotations

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from spark_histtest import histogram_test

from .support import DOCS


def biased_hash() -> str:
    """Bit 3 is cleared whenever bit 2 is set, as in the demo."""
    keys = np.random.default_rng(0).integers(0, 10**7, 2_000_000)
    return histogram_test(keys - (keys & 4) * 2 * (keys >> 3 & 1), "biased_hash", k=1, seed=1).to_html()


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        (page := Path(folder) / "report.html").write_text(biased_hash(), "utf-8")
        flags = ["--headless", "--disable-gpu", "--hide-scrollbars", "--disable-background-networking"]
        flags += [f"--user-data-dir={folder}/profile", *["--no-sandbox"] * (os.geteuid() == 0)]
        browser = shutil.which("chromium") or "chromium-browser"
        picture = ["--window-size=850,800", f"--screenshot={DOCS / 'report.png'}", page.as_uri()]
        subprocess.run([browser, *flags, *picture], check=True, capture_output=True)


if __name__ == "__main__":
    main()
