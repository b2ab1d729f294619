import re

from docs.generate import pages
from tests.support import ROOT


def test_the_generated_pages_are_current():
    for path, content in pages().items():
        assert path.read_text() == content, f"{path.name} is stale; run `make docs`"


def test_the_readme_links_every_page_and_no_link_is_dead():
    manual = sorted((ROOT / "docs").glob("*.md"))
    readme = ROOT / "README.md"
    assert all(f"(docs/{page.name})" in readme.read_text() for page in manual)
    for page in [readme, *manual]:
        for target in re.findall(r"\]\(([^)#:]+)[#)]", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
