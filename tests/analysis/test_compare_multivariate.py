import csv

import numpy as np
import pytest
from pydantic import ValidationError

from tests.support import index_returns, measured
from volsim.analysis.backtest.realized import Covariances, covariance_forecasts
from volsim.analysis.backtest.rolling import backtest_draws, fit_before
from volsim.analysis.comparison.comparison import compare
from volsim.analysis.comparison.multivariate import minimum_variances
from volsim.config.compare import Compare
from volsim.config.settings import Config
from volsim.data.history import History
from volsim.render.comparison.document import comparison_document
from volsim.render.spreadsheet import comparison_csv
from volsim.render.terminal import to_text

PLAIN = History(tuple(index_returns(name)[2000:2600] for name in ("SP500", "NASDAQ")))
HISTORY = measured(PLAIN)
STILL = {"model": "gbm", "dependence": {"name": "ccc", "copula": "gaussian"}}
PLAN = {"window": 400, "refit_every": 200}


def config_of(**settings):
    return Config.model_validate({"data": {"path": "-"}, "backtest": PLAN, **settings})


def compared(history, books):
    plan = {"models": [], "books": books, "horizons": [1, 5], "stride": 4, "paths": 1000}
    return compare(config_of(compare=plan), history, 1, lambda done, total: None)


def forecasts(history, paths, stride, **choice):
    config = config_of(**choice)
    window = fit_before(config, history, range(400, 600))
    return window, covariance_forecasts(window, [1, 5], backtest_draws(config, paths), stride)


@pytest.fixture(scope="module")
def comparison():
    return compared(
        HISTORY, [STILL, "har_cholesky", {"name": "realized_beta_garch", "market": "x"}]
    )


def test_books_are_ranked_and_a_failure_is_a_row(comparison):
    best, still, failed = comparison.books.models
    assert (best.model, best.rank, still.rank) == ("har_cholesky(t)", 1, 2)
    assert best.out_of_sample[0].frobenius_rmse.mcs_p == 1
    assert 0 < still.out_of_sample[0].frobenius_rmse.dm_p < 1
    assert "no factor x" in failed.error
    assert comparison.books.against == "realized covariances"


def test_the_scores_are_those_of_a_loop(comparison):
    predicted = forecasts(HISTORY, 1000, 4, model="har_cholesky")[1][5].forecast
    squares, variances = [], []
    for row, forecast in zip(range(400, 596, 4), predicted, strict=True):
        outcome = HISTORY.realized_covariances()[row : row + 5].mean(axis=0)
        (a, c), (_, b) = forecast
        weights = np.array([b - c, a - c]) / (a + b - 2 * c)
        squares.append(np.linalg.norm(forecast - outcome, "fro") ** 2)
        variances.append(weights @ outcome @ weights)
    scores = comparison.books.models[0].out_of_sample[1]
    assert scores.frobenius_rmse.value == pytest.approx(np.sqrt(np.mean(squares)))
    assert scores.minimum_variance_risk.value == pytest.approx(np.sqrt(252 * np.mean(variances)))


def test_no_forecast_gives_less_risk_than_the_outcome_itself():
    seen = HISTORY.realized_covariances()
    known, stale = (
        minimum_variances(Covariances(forecast, seen[1:])) for forecast in (seen[1:], seen[:-1])
    )
    assert (known <= stale).all()


@pytest.mark.parametrize("history", [HISTORY, PLAIN], ids=["realized", "products"])
def test_a_constant_covariance_forecasts_the_mean_so_far_of_what_it_is_scored_against(history):
    covariances, x = forecasts(history, 20_000, 200, **STILL)[1][5], history.shared_changes()
    seen = history.realized_covariances() if history is HISTORY else x[:, :, None] * x[:, None]
    mean = seen[:400].mean(axis=0)
    errors = np.sqrt((mean**2 + np.outer(mean.diagonal(), mean.diagonal())) / (5 * 20_000))
    assert (abs(covariances.forecast[0] - mean) < 4 * errors).all()
    np.testing.assert_allclose(covariances.outcome[0], seen[400:405].mean(axis=0))


def test_without_realized_covariances_it_says_so():
    comparison = compared(PLAIN, [STILL, "har_cholesky"])
    assert "data.realized" in comparison.books.models[1].error
    assert "against products of changes" in to_text(comparison_document(comparison), False)


def test_the_tables_and_the_csv_hold_the_scores(comparison):
    risk = comparison.books.models[0].out_of_sample[1].minimum_variance_risk.value
    assert f"{100 * risk:.2f}%" in to_text(comparison_document(comparison), details=True)
    rows = list(csv.DictReader(comparison_csv(comparison).splitlines()))
    assert (rows[3]["score"], float(rows[3]["value"])) == ("minimum_variance_risk", risk)
    assert len(rows) == 2 * 4 + 1


def test_the_usual_books_need_covariances_and_a_config_survives_its_dump():
    assert len(Compare().multivariate_choices(HISTORY.factors)) == 4
    assert (
        Compare().multivariate_choices(PLAIN.factors)
        == Compare(books=[]).multivariate_choices(HISTORY.factors)
        == []
    )
    plan = Compare(books=["bekk", STILL])
    assert Compare.model_validate(plan.model_dump(mode="json")) == plan


@pytest.mark.parametrize(
    ("plan", "advice"),
    [
        ({"models": ["gjr", "har_cholesky"]}, "list it in compare.books"),
        ({"models": []}, "nothing to compare"),
        ({"books": [{"model": "bekk", "dependence": "dcc"}]}, "all factors together; remove it"),
    ],
)
def test_a_misplaced_model_gets_advice(plan, advice):
    with pytest.raises(ValidationError, match=advice):
        Compare.model_validate(plan)
