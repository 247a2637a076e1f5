import re
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pandas as pd

from spark_histtest import histogram_test, select_histogram
from spark_histtest._results.pages.page import page
from spark_histtest.generators import planted_histogram

HOSTILE = '<script>alert("x")</script>\x1b[2J'


class Parsed(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data

    @property
    def charts(self):
        return [attrs["aria-label"] for tag, attrs in self.tags if "aria-label" in attrs]


def comb(name):
    return histogram_test(pd.Series(2 * np.arange(5000), name=name), k=1, seed=0)


def test_a_reject_shows_the_fit_and_the_comb_and_needs_nothing_from_outside():
    parsed = Parsed(comb("id").to_html())
    heights = [
        int(count.replace(",", "")) for count in re.findall(r"<title>[+\d]+: ([\d,]+)</title>", comb("id").to_html())
    ]
    assert parsed.charts == ["The histogram over the data", "A close view of the evidence"]
    assert sum(height == 0 for height in heights) == len(heights) / 2 > 0
    assert not [attrs for _, attrs in parsed.tags if "src" in attrs or "href" in attrs]


def test_a_selection_shows_distance_against_k_in_a_notebook_too():
    source = planted_histogram(10**4, 8, seed=1)
    parsed = Parsed(select_histogram(source, domain=source.domain, seed=0)._repr_html_())
    assert "Distance against k" in parsed.charts
    assert "html" not in [tag for tag, _ in parsed.tags]


def test_names_and_values_stay_text():
    result = comb(HOSTILE)
    parsed = Parsed(page([replace(result._record, group={HOSTILE: HOSTILE}), result._record]))
    assert "script" not in [tag for tag, _ in parsed.tags]
    assert f"{HOSTILE} [{HOSTILE}={HOSTILE}]" in parsed.text
    assert "\x1b" not in str(result)
