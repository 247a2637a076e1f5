import json
import os
import re
import shutil

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.integration.support import run

NAME = "<img src=x onerror=\"document.title='ran'\">"
PROBE = """<script>onload = () => document.body.dataset.found = JSON.stringify([
    document.title == 'ran', document.images.length, document.body.innerText.includes('<img src=x'),
    [...document.querySelectorAll('svg[role]')].filter(svg => svg.getBBox().height > 80).length,
    document.querySelectorAll('path.bar').length > 0, document.documentElement.scrollWidth <= innerWidth])</script>"""


def test_chromium_draws_the_report_and_runs_nothing_from_the_data(histtest, tmp_path):
    pq.write_table(
        pa.table({NAME: [*range(0, 4000, 2), *range(4000)], "g": [NAME] * 2000 + ["b"] * 4000}), tmp_path / "t.parquet"
    )
    options = "-c", NAME, "--group-by", "g", "-k", 1, "--method", "exact", "--report", tmp_path / "report.html"
    assert [each["verdict"] for each in histtest("test", tmp_path / "t.parquet", *options).results] == [
        "reject",
        "accept",
    ]
    assert probed(tmp_path / "report.html", 500) == [False, 0, True, 3, True, True]


@pytest.mark.parametrize("width", [500, 1400])
def test_the_drift_report_fits_a_narrow_window_and_a_wide_one(command, tmp_path, width):
    for day, label in enumerate(["a" * 200, NAME, NAME]):
        pq.write_table(pa.table({NAME: [label, "b"] * 4000, "v": range(8000)}), tmp_path / f"{day}.parquet")
        baseline = shutil.copy(tmp_path / "0.parquet", tmp_path / "baseline.parquet")
        stored = "--results-path", tmp_path / "results", "--run-id", day, "--report", tmp_path / "report.html"
        assert command("drift", tmp_path / f"{day}.parquet", "--baseline-source", baseline, *stored).out
    assert probed(tmp_path / "report.html", width) == [False, 0, True, 3, False, True]
    assert command("profile", tmp_path / "1.parquet", "--report", tmp_path / "profile.html").out
    assert probed(tmp_path / "profile.html", width) == [False, 0, True, 1, False, True]


def probed(report, width):
    (page := report.with_name("probed.html")).write_text(report.read_text("utf-8") + PROBE, "utf-8")
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
        " --disable-component-update --disable-sync"
    )
    words = [
        shutil.which("chromium") or "chromium-browser",
        *flags.split(),
        f"--user-data-dir={page.parent / 'profile'}",
    ]
    words += ["--no-sandbox"] * (os.geteuid() == 0)
    drawn = run([*words, f"--window-size={width},900", "--dump-dom", page.as_uri()], page.parent)
    return json.loads(re.search('data-found="(.*?)"', drawn)[1])
