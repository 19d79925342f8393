import subprocess
import sys

from tests.support import ROOT, Results


def example(name, *arguments):
    return subprocess.check_output([sys.executable, ROOT / "examples" / name, *arguments], text=True)


def test_places(tmp_path):
    example("places.py", tmp_path)
    results = Results(tmp_path / "results")
    assert [row["delivery"].partition("-")[0] for row in results.table("centers.csv")] == ["Auckland", "Suva", "Sydney"]
    assert {row["delivery"] for row in results.table("outliers.csv")} == {f"no-fix-{number}" for number in range(15)}


def test_strings(tmp_path):
    example("strings.py", tmp_path)
    results = Results(tmp_path / "results")
    cities = {"Amsterdam", "Copenhagen", "Düsseldorf", "Edinburgh", "Marseille"}
    assert {row["text"] for row in results.table("centers.csv")} == cities
    assert results.assignments["cluster"][-4:] == [-1] * 4


def test_roads():
    assert sorted(example("roads.py").splitlines()) == [
        "farm 210 is an outlier, 52 away",
        "farm 211 is an outlier, 72 away",
        "station at x = 2, y = 10",
        "station at x = 7, y = 10",
    ]
