"""The long-run level of the exponential mean-reverting models, in the factor's own unit."""

import math

import numpy as np
import pytest

import volsim
from tests.support import SAMPLE, simulated_table
from volsim.core.errors import InputError

DATA = {"path": SAMPLE / "us_treasury_monthly.csv", "columns": "UST_10Y"}


def calibrated(output=None, **options):
    return volsim.calibrate({"data": DATA, "model": {"name": "exp_vasicek", **options}}, output)


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["exp_vasicek", "exp_vasicek_jumps"])
def test_it_is_the_fixed_mean_of_the_shifted_logarithm(name, tmp_path):
    calibrated(tmp_path / "fit.json", name=name, shift=1, long_run_level=4)
    factor = volsim.read_fit(tmp_path / "fit.json").factors["UST_10Y"]
    by_mean = calibrated(name=name, shift=1, fixed={"mean": math.log(5)}).factors["UST_10Y"]
    assert factor.parameters == by_mean.parameters
    assert factor.properties["long_run_geometric_mean"] == pytest.approx(4)
    assert "long_run_level" not in by_mean.options


@pytest.mark.thorough
def test_it_is_the_median_of_distant_paths():
    model = {"name": "exp_vasicek", "long_run_level": 150, "shift": 20, "fixed": {"speed": 1}}
    assumptions = {"start": {"X": 400}, "volatility": {"X": 60}, "periods_per_year": 12}
    fit = volsim.calibrate({"model": model, "assumptions": assumptions})
    paths = 20_000
    levels = simulated_table(fit, paths, 181)["X"].to_numpy()
    last, before = levels[180::181], levels[179::181]
    assert np.mean(last < 150) == pytest.approx(0.5, abs=4 * 0.5 / math.sqrt(paths))
    squares = 12 * (last - before) ** 2
    assert squares.mean() == pytest.approx(60**2, abs=4 * squares.std() / math.sqrt(paths))


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("mean", "suspect"), [(4, True), (150, True), (math.log(4), False), (0.3, False), (-1, False)]
)
def test_a_fixed_mean_that_looks_like_a_level_is_warned_of(mean, suspect):
    warnings = calibrated(fixed={"mean": mean}).warnings
    assert any("mean is a logarithm" in warning for warning in warnings) == suspect


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"long_run_level": -1, "shift": 1}, "must lie above -1"),
        ({"long_run_level": 4, "fixed": {"mean": 4}}, "keep one"),
        ({"fixed": {"mean": 2000}}, "set long_run_level instead"),
    ],
)
def test_impossible_levels_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        calibrated(**options)
