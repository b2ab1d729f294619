import doctest
import inspect
import re
import subprocess

import duckdb
import numpy as np
import pytest

import volsim
import volsim.api
from docs.generate import pages
from tests.support import ROOT, prose
from volsim.models import registry
from volsim.models.base.model import Model


def test_the_generated_pages_are_current():
    for path, content in pages().items():
        assert path.read_text() == content, f"{path.name} is stale; run `make docs`"


README = ROOT / "README.md"
MANUAL = sorted((ROOT / "docs").rglob("*.md"))


def links(page):
    """Return the file and the anchor of each link to this repository."""
    targets = re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", prose(page))
    return [((page.parent / file).resolve() if file else page, anchor) for file, anchor in targets]


def anchors(page):
    """Return the anchors that GitHub makes of a page's headings."""
    headings = re.findall(r"^#+ (.*)", re.sub(r"\]\([^)]*\)", "]", prose(page)), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [README, *MANUAL], ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_leads_to_a_file_and_a_heading(page):
    dead = [
        f"{target.name}#{anchor}"
        for target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert not dead


def test_every_page_is_linked_from_the_readme_or_the_index_of_models():
    linked = {target for page in (README, ROOT / "docs/models.md") for target, _ in links(page)}
    assert not set(MANUAL) - linked


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.S | re.M)


@pytest.mark.thorough
def test_the_readmes_commands_run_and_print_what_it_shows(clone):
    recipes, printed = (ROOT / "Makefile").read_text(), ""
    for line in "".join(blocks("README.md", "sh")).splitlines():
        if line.startswith("make "):  # run what the target does, if that is volsim
            recipe = re.search(rf"^{line.split()[1]}:.*\n\t(?:\$\(BIN\)/)?(.*)", recipes, re.M)[1]
            line = recipe if recipe.startswith("volsim") else "true"
        done = subprocess.run(
            ["bash", "-o", "pipefail", "-c", line], capture_output=True, encoding="utf-8"
        )
        assert done.returncode == 0, (line, done.stderr)
        printed += done.stdout
    (shown,) = blocks("README.md", "text")
    assert shown in printed


def test_the_manuals_python_and_sql_run(clone):
    volsim.run("configs/us_indexes.yaml", "out", overrides={"simulation.paths": 1000}, html=False)
    for page in ("docs/python.md", "docs/files.md", "docs/portfolio.md"):
        (code,) = blocks(page, "python")
        exec(code, {})
    (query,) = blocks("docs/files.md", "sql")
    assert 0.05 < duckdb.sql(query).fetchall()[0][0] < 0.3


@pytest.mark.thorough
def test_the_manuals_weighted_figures_agree_with_numpy(clone):
    overrides = {"simulation.paths": 2000, "simulation.importance_sampling": True}
    volsim.run("configs/us_indexes.yaml", "out", overrides=overrides, html=False)
    (code,), (query,) = blocks("docs/weights.md", "python"), blocks("docs/weights.md", "sql")
    exec(code, names := {})
    assert duckdb.sql(query).fetchall()[0] == pytest.approx((names["quantile"], names["tail_mean"]))
    day = names["day"]
    low, high = np.quantile(day.SP500, [0.009, 0.011], weights=day.weight, method="inverted_cdf")
    assert names["tail_mean"] < low <= names["quantile"] <= high


PUBLIC_FUNCTIONS = [name for name in volsim.api.__all__ if name.islower()]


@pytest.mark.parametrize("name", PUBLIC_FUNCTIONS)
def test_a_public_function_documents_each_argument_and_its_example_runs(name, clone):
    function = getattr(volsim.api, name)
    text, signature = inspect.getdoc(function), inspect.signature(function)
    for argument in signature.parameters:
        assert re.search(rf"^    \**{argument}: ", text, re.M), argument
    assert "Returns:" in text or signature.return_annotation is None
    example = doctest.DocTestParser().get_doctest(text, {"volsim": volsim}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted
    assert not failed


def test_the_catalogue_lists_every_option_with_its_choices():
    catalogue = {model.name: model for model in volsim.api.describe_models().models}
    for name, model in registry.models(Model).items():
        assert catalogue[name].options.keys() == model.model_fields.keys() - {"name"}
    assert catalogue["garch"].options["in_mean"].choices == ["variance", "volatility"]
    assert catalogue["historical"].options["period"].choices is None  # it also takes two dates
