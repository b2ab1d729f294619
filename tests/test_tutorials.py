"""Each tutorial is followed as a reader would follow it, block by block."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT, prose

TUTORIALS = sorted((ROOT / "docs" / "tutorials").glob("*.md"))
BLOCK = re.compile(r"(.*?)^```(\w+)\n(.*?)^```", re.S | re.M)
INSTRUCTION = re.compile(r"(Save this as|Add this to the end of) `([^`]+)`:$")
FIGURE = re.compile(r"\d+(?:[.,]\d+)+")

each_tutorial = pytest.mark.parametrize("page", TUTORIALS, ids=lambda page: page.stem)


def execute(language, code):
    """Return what a block prints. It must succeed, unless it ends in `# exits with N`."""
    interpreter = {"sh": ["bash", "-e", "-o", "pipefail"], "python": [sys.executable]}[language]
    done = subprocess.run([*interpreter, "-c", code], capture_output=True, encoding="utf-8")
    stated = re.search(r"# exits with (\d)$", code)
    assert done.returncode == (int(stated[1]) if stated else 0), (code, done.stderr)
    return done.stdout


def write_file(introduction, content):
    """Save or append a block, as the sentence before it says."""
    instruction = INSTRUCTION.search(" ".join(introduction.split()))
    assert instruction, f"The page does not say where this goes:\n{content}"
    action, name = instruction.groups()
    with Path(name).open("x" if action == "Save this as" else "a") as file:
        file.write(content)


@pytest.mark.thorough
@each_tutorial
def test_a_tutorial_runs_and_prints_its_excerpts(page, clone):
    printed, excerpts = "", 0
    for introduction, language, content in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language in ("sh", "python"):
            printed = execute(language, content)
        elif language == "text":
            assert content in printed, f"The page shows\n{content}\nbut the output is\n{printed}"
            excerpts += 1
        else:
            write_file(introduction, content)
    assert excerpts


@each_tutorial
def test_a_tutorial_quotes_only_figures_that_it_shows(page):
    shown = "".join(content for *_, content in BLOCK.findall(page.read_text(encoding="utf-8")))
    quoted = set(FIGURE.findall(prose(page)))
    assert quoted
    assert quoted <= set(FIGURE.findall(shown))
