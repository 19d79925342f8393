import re

import apache_beam as beam
import pytest

from pipeline import flags
from tests.support import ROOT, new_pipeline

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
#: The tutorial has a test of its own.
SNIPPETS = [
    code
    for page in PAGES
    if page.stem != "tutorial"
    for code in re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
]


def test_every_flag_is_documented():
    documented = set(re.findall(r"`--(\w+)`", (ROOT / "docs/flags.md").read_text("utf-8")))
    assert documented - {"runner"} == set(vars(flags.parse([])[0]))


@pytest.mark.parametrize("code", SNIPPETS, ids=range(len(SNIPPETS)))
def test_a_snippet_runs(code, capsys, monkeypatch):
    monkeypatch.setattr(beam, "Pipeline", new_pipeline)  # Beam's default would download Prism.
    exec(code, {})
    assert capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text("utf-8"))
            assert anchor in {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}
