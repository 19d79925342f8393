import re
import subprocess
import sys

import pytest

from tests.support import ROOT
from transforms import InputError, Plan
from transforms.core.trimming import outlier_weight


@pytest.mark.parametrize(
    ("z", "total", "weight"), [("29%", 100, 29), ("1%", 199, 1), ("0.1%", 10**9, 10**6), (7, 9, 7)]
)
def test_a_percentage_is_rounded_down_exactly(z, total, weight):
    assert outlier_weight(z, total) == weight


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"k": None}, "`k`"),
        ({"k": 100_001}, "from 1 to 100,000"),
        ({"k": 5001, "metric": "jaccard"}, "above 5,000 needs euclidean"),
        ({"z": "100%"}, "`z`"),
        ({"z": -1}, "`z`"),
        ({"metric": "euclidian"}, "Did you mean 'euclidean'"),
        ({"metric": "nowhere:at_all"}, "Cannot load"),
        ({"gamma": 0.1, "coreset_size": 50}, "two ways"),
        ({"centers": "means", "metric": "manhattan"}, '`centers="points"`'),
        ({"scale": "standard", "metric": "haversine"}, "does not apply"),
        ({"coreset_size": 2}, "cannot hold"),
    ],
)
def test_bad_settings_name_their_keyword(settings, said):
    with pytest.raises(InputError, match=said):
        Plan(**{"k": 3, **settings})


def test_the_core_imports_neither_beam_nor_the_command():
    code = "import sys, transforms.core.local; print({'apache_beam', 'pipeline'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_only_the_command_speaks_of_flags():
    assert not [path for path in (ROOT / "transforms").rglob("*.py") if re.search(r"(?<!-)--[a-z]", path.read_text())]
