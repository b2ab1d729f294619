import json
import os
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

from tests.support import ROOT, SAMPLE
from volsim.cli.main import invoke
from volsim.data.history import History
from volsim.models.copula_model import model as copula_model

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)

    def refused(self, *phrases, code=2):
        """One clear line on standard error, and nothing else."""
        assert (self.code, self.out) == (code, ""), self.err
        (line,) = [line for line in self.err.splitlines() if not line.startswith("warning: ")]
        assert line.startswith("error: ")
        for phrase in phrases:
            assert phrase in line


_FITS = {}


@pytest.fixture
def remembered_fits(monkeypatch):
    """For tests that run over every model: a marginal model is fitted to the same data only once."""
    fit = copula_model.fit_marginal

    def remembering(marginal, series, calibration):
        key = repr((marginal, series.factor, calibration)), History((series,)).digest()
        if key not in _FITS:
            _FITS[key] = fit(marginal, series, calibration)
        return _FITS[key]

    monkeypatch.setattr(copula_model, "fit_marginal", remembering)


@pytest.fixture
def clone(tmp_path, monkeypatch):
    """A folder with what the manual's examples read."""
    for name in ("configs", "data"):
        shutil.copytree(ROOT / name, tmp_path / name)
    shutil.copy(SAMPLE / "nasdaq_ohlc.csv", tmp_path / "my_prices.csv")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    """Run the command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["volsim", *map(str, words)])
        with pytest.raises(SystemExit) as ended:
            invoke()
        return Outcome(ended.value.code, *capsys.readouterr())

    return run
