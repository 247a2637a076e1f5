"""The examples in the README and the manual run as they are written, and what their links and markers name exists."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

ROOT = Path(__file__).parent.parent
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(DOCS.rglob("*.md"))]


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


@pytest.fixture
def orders(tmp_path, monkeypatch):
    rng, rows = np.random.default_rng(0), 60_000
    columns = {
        "customer_id": 3 * rng.integers(0, 1000, rows) + rng.integers(1, 3, rows),
        "shard": rng.integers(0, 64, rows),
        "amount": np.round(rng.triangular(0, 1, 5, rows), 2),
        "ordered_at": np.datetime64("2026-03-02T00:00:00") - rng.integers(1, 25 * 86_400, rows),
        "region": rng.choice(["north", "south"], rows),
    }
    pd.DataFrame(columns).to_parquet(tmp_path / "orders.parquet")
    pd.DataFrame(columns).to_csv(tmp_path / "orders.csv", index=False)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh")], ids=name_of)
def test_the_commands_run(spark, command, orders, page):
    for checks in blocks(page, "json"):
        (orders / "checks.json").write_text(checks)
    lines = [line for block in blocks(page, "sh") for line in block.splitlines() if line.startswith("histtest ")]
    for line in lines:
        # The shared JVM has another working directory than this test.
        said = command(
            *(orders / word if word.endswith(".parquet") else word for word in shlex.split(line, comments=True)[1:])
        )
        assert (said.status, bool(said.out)) == (0, True), line + said.err
    assert lines


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=name_of)
def test_the_python_examples_run(spark, orders, page):
    for block in blocks(page, "python"):
        exec(block.replace('"orders.parquet"', repr(str(orders / "orders.parquet"))), {"spark": spark})


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_the_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)[^)]*\)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.+)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_the_links_to_sections_name_a_heading(page):
    links = re.findall(r"\]\(([^)#]+\.md)?#([^)]+)\)", page.read_text("utf-8"))
    broken = [(path, anchor) for path, anchor in links if anchor not in anchors(page.parent / (path or page.name))]
    assert broken == []


@pytest.mark.parametrize("page", [DOCS / "method.md", DOCS / "paper.md"], ids=name_of)
def test_a_link_that_names_code_leads_to_it(page):
    links = re.findall(r"\[(`[^]]+`)\]\(([^)]+\.py)\)", page.read_text("utf-8"))
    for text, path in links:
        module = page.parent / path
        defined = re.findall(r"^(?:def|class) (\w+)", module.read_text("utf-8"), re.MULTILINE)
        assert set(re.findall(r"`([^`]+)`", text)) <= {module.name, *defined}, path
    assert links


def test_each_table_of_a_benchmark_has_its_markers():
    code = "".join(module.read_text("utf-8") for module in (ROOT / "benchmarks").glob("*.py"))
    published = set(re.findall(r'publish\(\s*"([^"]+)",\s*"([^"]+)"', code))
    marked = {
        (page.relative_to(DOCS).as_posix(), name)
        for page in DOCS.rglob("*.md")
        for name in re.findall(r"<!-- (\S+) -->.*?<!-- /\1 -->", page.read_text("utf-8"), re.DOTALL)
    }
    assert published == marked
