"""Near twins stay as close on paths as they were in history."""

import json

import numpy as np
import pytest

import volsim
from tests.support import fitted, index_returns, simulated
from volsim.models.base.response import VolatilityResponse, correlation_of_changes

GAP = 0.003  # the daily standard deviation of the lasting part of the twins' gap


@pytest.fixture(scope="module")
def twins(tmp_path_factory):
    """A tracks the index with a lasting error, and with a larger one that is made good the next day."""
    rng, index = np.random.default_rng(0), index_returns().changes.cumsum()
    tracker = index + rng.normal(0, GAP, len(index)).cumsum() + rng.normal(0, GAP / 2, len(index))
    other = rng.normal(0, 0.01, len(index)).cumsum()
    path = tmp_path_factory.mktemp("twins") / "twins.csv"
    np.savetxt(
        path, np.exp([tracker, other, index]).T, delimiter=",", header="A,OTHER,B", comments=""
    )
    return path


def test_the_correlation_of_changes_is_that_of_a_plain_simulation():
    rng, mean_abs = np.random.default_rng(0), np.sqrt(2 / np.pi)
    decay, size, sign = np.array(
        [[[0.95, 0.5], [0.9, 0.7]], [[0.2, 0.1], [0.1, 0.3]], [[-0.05, 0], [0, -0.1]]]
    )
    correlation = np.array([[1, 0.9], [0.9, 1]])
    x, products = np.zeros((20_000, 2, 2)), 0
    for step in range(200):
        z, sigma = rng.multivariate_normal([0, 0], correlation, len(x)), 1 + x.sum(axis=2)
        x = decay * x + sigma[..., None] * (
            size * (abs(z) - mean_abs)[..., None] + sign * z[..., None]
        )
        if step >= 100:
            products += (sigma * z).T @ (sigma * z)
    responses = list(map(VolatilityResponse, decay, size, sign, [mean_abs] * 2))
    expected = products[0, 1] / np.sqrt(products[0, 0] * products[1, 1])
    assert expected < 0.87
    assert correlation_of_changes(responses, correlation)[0, 1] == pytest.approx(
        expected, abs=0.003
    )


@pytest.mark.parametrize("dependence", ["ccc", "dcc"])
def test_the_yearly_gap_is_near_the_lasting_part_of_historys(twins, dependence):
    fit = fitted("model=component", f"dependence={dependence}", data=twins)
    assert fit.dependence.arrays["close_factors"] == [0, 2]
    a, _, b = simulated(fit, paths=2000, horizon=250, output="changes").sum(axis=2)
    assert 1 / 1.5 < (a - b).std() / (GAP * np.sqrt(250)) < 1.5


def test_the_first_step_the_other_factors_and_each_volatility_are_left_alone(twins):
    fit = fitted("model=component", "dependence=ccc", data=twins)
    arrays = {"correlation": fit.dependence.arrays["correlation"]}
    plain = fit.model_copy(
        update={"dependence": fit.dependence.model_copy(update={"arrays": arrays})}
    )
    kept, loose = (
        simulated(each, paths=4000, horizon=30, output="changes") for each in (fit, plain)
    )
    np.testing.assert_array_equal(kept[..., 0], loose[..., 0])
    np.testing.assert_array_equal(kept[1], loose[1])
    np.testing.assert_allclose(kept.std(axis=(1, 2)), loose.std(axis=(1, 2)), rtol=0.01)
    assert (kept[0] - kept[2]).std() < 0.8 * (loose[0] - loose[2]).std()
    np.testing.assert_array_equal(
        simulated(fit, 2, 16, paths=50, horizon=30, output="changes"), kept[:, :50]
    )


def test_other_models_are_left_alone_and_a_damaged_map_is_refused(twins, tmp_path):
    assert "close_factors" not in fitted("dependence=ccc", data=twins).dependence.arrays
    content = fitted("model=component", "dependence=ccc", data=twins).model_dump(mode="json")
    content["dependence"]["arrays"]["close_factors"] = [0, 3]
    (tmp_path / "fit.json").write_text(json.dumps(content))
    with pytest.raises(volsim.InputError, match="close_factors must list"):
        volsim.read_fit(tmp_path / "fit.json")
