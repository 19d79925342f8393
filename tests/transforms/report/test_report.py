import csv
from html.parser import HTMLParser

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from tests.support import run
from transforms.core.metrics import METRICS
from transforms.report.projection import _from_distances


class Page(HTMLParser):
    def __init__(self, results):
        super().__init__()
        self.tags, self.attributes, self.text = [], [], ""
        self.feed(results.files["report.html"].decode())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.text += data


def test_the_page_has_its_parts_and_needs_nothing_else(tmp_path, data):
    page = Page(run(tmp_path / "out", input=data, z=30, sweep_k="2..6", sweep_z="0.1%,1%"))
    assert page.tags.count("svg") == 3
    for words in ("4 clusters and 30 outliers", "suggests 4 clusters", "estimates", "threshold", "at the center"):
        assert words in page.text
    assert not {"src", "href"} & dict(page.attributes).keys()
    assert not any("nan" in value or "inf" in value for _, value in page.attributes)


@pytest.mark.parametrize("metric", ["levenshtein", "jaccard", "gower"])
def test_users_text_stays_text(tmp_path, metric):
    hostile = ["<script>alert(1)</script>", '=HYPERLINK("x")', "@SUM(A1)", '"><img src=x>', "+1-2", "-cmd"]
    with open(tmp_path / "<b>.csv", "w", newline="") as file:
        csv.writer(file).writerows([("<u>id", "=<em>text"), *zip(hostile[::-1], hostile, strict=True)])
    results = run(tmp_path / "out", input=tmp_path / "<b>.csv", k=2, z=3, metric=metric, id_column="<u>id")
    page = Page(results)
    assert not {"script", "img", "u", "em"} & set(page.tags) and "=<em>text" in page.text
    for name in ("centers.csv", "outliers.csv"):
        assert not any(cell[:1] in "=+-@" for row in results.table(name) for cell in (*row, *row.values()))
    assert results.assignments["<u>id"] == hostile[::-1]


@pytest.mark.parametrize("rows", ["5", "5\n5\n5", "1e300\n-1e300\n0", "1e-300\n2e-300\n0"])
def test_degenerate_input_can_be_drawn(tmp_path, rows):
    (tmp_path / "in.csv").write_text(f"x\n{rows}\n")
    page = Page(run(tmp_path / "out", input=tmp_path / "in.csv", k=1, refine_rounds=0))
    assert not any("nan" in value for _, value in page.attributes)


def test_outliers_csv_is_capped_at_the_farthest(tmp_path, data, monkeypatch):
    monkeypatch.setattr("transforms.explain.notable.MOST_OUTLIERS", 7)
    results = run(tmp_path / "out", input=data, k=4, z=30, partitions=4)
    listed = [float(row["distance"]) for row in results.table("outliers.csv")]
    assert listed == sorted(results.assignments["distance"], reverse=True)[:7]


def test_the_projection_keeps_the_distances_of_a_flat_cloud():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(50, 2)) @ rng.normal(size=(2, 9))
    ratios = pdist(_from_distances(points[:20], METRICS["euclidean"]).place(points)) / pdist(points)
    np.testing.assert_allclose(ratios, 1 / cdist(points[:20], points[:20]).max())
