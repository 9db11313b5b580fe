import re
from pathlib import Path

import pytest
from recordings import make_raw

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_python_examples_run():
    import mne

    epochs = mne.make_fixed_length_epochs(
        make_raw(seconds=64, names=list("abcdefghijklmnop")), 0.8, preload=True
    )
    names = {"epochs": epochs, "labels": ["alert"] * 40 + ["tired"] * 40}
    for page in (ROOT / "README.md", ROOT / "docs/python.md"):
        for code in re.findall(r"```python\n(.*?)```", page.read_text(), re.S):
            exec(code, names)
    assert len(names["scores"]) == 10


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []
