import json
import os
import re
import shutil

import pyarrow as pa
import pyarrow.parquet as pq

from tests.integration.support import run

NAME = "<img src=x onerror=\"document.title='ran'\">"
PROBE = """<script>onload = () => document.body.dataset.found = JSON.stringify([
    document.title == 'ran', document.images.length, document.body.innerText.includes('<img src=x'),
    [...document.querySelectorAll('svg')].filter(svg => svg.getBBox().height > 100).length,
    document.querySelectorAll('rect.bar').length > 0, document.documentElement.scrollWidth <= innerWidth])</script>"""


def test_chromium_draws_the_report_and_runs_nothing_from_the_data(histtest, tmp_path):
    pq.write_table(
        pa.table({NAME: [*range(0, 4000, 2), *range(4000)], "g": [NAME] * 2000 + ["b"] * 4000}), tmp_path / "t.parquet"
    )
    options = "-c", NAME, "--group-by", "g", "-k", 1, "--method", "exact", "--report", tmp_path / "report.html"
    assert [each["verdict"] for each in histtest("test", tmp_path / "t.parquet", *options).results] == [
        "reject",
        "accept",
    ]
    (tmp_path / "probed.html").write_text((tmp_path / "report.html").read_text("utf-8") + PROBE, "utf-8")
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
        " --disable-component-update --disable-sync"
    )
    words = [shutil.which("chromium") or "chromium-browser", *flags.split(), f"--user-data-dir={tmp_path / 'profile'}"]
    words += ["--no-sandbox"] * (os.geteuid() == 0)
    drawn = run([*words, "--window-size=500,900", "--dump-dom", (tmp_path / "probed.html").as_uri()], tmp_path)
    assert json.loads(re.search('data-found="(.*?)"', drawn)[1]) == [False, 0, True, 3, True, True]
