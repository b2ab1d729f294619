import ast
import importlib.metadata
import os
import re
import subprocess
import sys
import tomllib

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

from tests.support import ROOT, process

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def run(*words, **options):
    done = subprocess.run([*map(str, words)], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.thorough
def test_a_wheel_built_from_the_sdist_runs_the_example_in_an_empty_folder(tmp_path):
    dist, site, folder = (tmp_path / name for name in ("dist", "site", "empty"))
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", dist, ROOT)
    (wheel,) = dist.glob("*.whl")
    run(
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-index",
        "--no-compile",
        "--target",
        site,
        wheel,
    )
    folder.mkdir()
    there = {"cwd": folder, "env": {**os.environ, "PYTHONPATH": str(site)}}
    assert run(sys.executable, "-c", "import volsim; print(volsim.__file__)", **there).startswith(
        str(site)
    )
    run(site / "bin" / "volsim", "init", "--example", **there)
    assert "Portfolio risk" in run(site / "bin" / "volsim", "run", "--paths", 500, **there)
    assert (folder / "out" / "report.html").stat().st_size > 10_000
    run(site / "bin" / "volsim", "init", "--example", "two_desks", "desks", **there)
    assert (folder / "desks" / "two_desks.csv").exists()
    assert (site / "volsim" / "py.typed").exists()


def test_every_import_is_a_declared_dependency():
    imported = set()
    for path in (ROOT / "volsim").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = (
                    [node.module]
                    if isinstance(node, ast.ImportFrom)
                    else [a.name for a in node.names]
                )
                imported |= {name.partition(".")[0] for name in names}
    extras = [
        requirement
        for name, each in PROJECT["optional-dependencies"].items()
        if name != "dev"
        for requirement in each
    ]
    declared = {
        canonicalize_name(re.match(r"[\w.-]+", requirement)[0])
        for requirement in PROJECT["dependencies"] + extras
    }
    declared |= {"pydantic-core", "markupsafe", "distributed"}  # parts of declared ones
    owners = importlib.metadata.packages_distributions()
    for module in imported - sys.stdlib_module_names - {"volsim"}:
        assert declared & set(map(canonicalize_name, owners[module])), module


def pinned(file):
    pins = re.findall(r"^([\w.-]+)==(\S+)$", (ROOT / file).read_text(), re.M)
    return {name: Version(version) for name, version in pins}


def bounds(operator):
    return {
        requirement.name: Version(specifier.version)
        for requirement in map(Requirement, PROJECT["dependencies"])
        for specifier in requirement.specifier
        if specifier.operator == operator
    }


def test_the_lower_bounds_are_the_versions_that_are_tested():
    assert len(bounds(">=")) == len(PROJECT["dependencies"])
    assert bounds(">=").items() <= pinned("constraints-oldest.txt").items()


def test_no_release_of_numba_is_allowed_beyond_the_one_that_is_tested():
    tested = pinned("constraints.txt")["numba"]
    assert bounds("<")["numba"] == Version(f"{tested.major}.{tested.minor + 1}")


def test_the_shell_completes_commands():
    asked = {"_VOLSIM_COMPLETE": "complete_bash", "COMP_WORDS": "volsim ba", "COMP_CWORD": "1"}
    assert process(env={**os.environ, **asked}).stdout.split() == [b"backtest"]
