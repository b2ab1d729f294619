"""What a short command loads, which decides how long it takes."""

import subprocess
import sys

import pytest

import volsim
from tests.support import ROOT

LIST_MODULES = (
    "import atexit, sys; atexit.register(lambda: print(*sys.modules));"
    "from volsim.cli.main import main; main()"
)
NOT_FOR_SIMULATE = {
    "numba.np.arraymath",  # with the next two, it shows that the compiler was set up
    "numba.np.arrayobj",
    "volsim.numerics.jit.lanes",
    "pandas",
    "rich",
    "ruamel.yaml",
    "scipy.linalg",
    "scipy.optimize",
    "scipy.stats",
    "volsim.analysis",
    "volsim.config.loader",
    "volsim.data.formats",
    "volsim.data.table",
    "volsim.models.continuous",
    "volsim.models.joint",
    "volsim.models.multifractal",
    "volsim.models.realized",
    "volsim.portfolio",
    "volsim.render",
}


@pytest.mark.thorough
def test_a_warm_simulate_loads_no_reader_no_other_family_of_models_and_no_compiler(tmp_path):
    fit, cold, warm = (tmp_path / name for name in ("fit.json", "cold.parquet", "warm.parquet"))
    volsim.calibrate(ROOT / "configs" / "us_indexes.yaml", fit)
    volsim.simulate(fit, cold, paths=16, horizon=10)
    words = ["simulate", str(fit), "--paths", "16", "--horizon", "10", "-o", str(warm)]
    listed = subprocess.check_output([sys.executable, "-c", LIST_MODULES, *words], cwd=ROOT)
    modules = set(listed.decode().split())
    assert {"numba", "volsim.models.garch.component.model"} <= modules
    assert not modules & NOT_FOR_SIMULATE
    assert warm.read_bytes() == cold.read_bytes()
