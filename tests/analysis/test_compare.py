import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

import volsim
from tests.analysis.test_fans import TAILS, normal_crps
from tests.support import INDEXES, fitted, index_returns, measured
from volsim.analysis.comparison import ranking
from volsim.analysis.comparison.comparison import compare
from volsim.config.compare import Compare
from volsim.config.settings import Config
from volsim.data.history import History
from volsim.render.comparison.document import comparison_document
from volsim.render.terminal import to_text

MODELS = "compare.models=[gbm, gjr, {name: gjr, innovations: empirical}, {name: historical, period: covid}]"
SETTINGS = (
    "data.columns=SP500",
    MODELS,
    "compare.horizons=[1, 5, 4500]",
    "backtest.refit_every=1000",
)


@pytest.fixture(scope="module")
def comparison():
    return volsim.compare(INDEXES, overrides=SETTINGS)


def test_models_are_ranked_and_a_failure_is_a_row(comparison):
    *skilled, naive, failed = comparison.factors["SP500"].models
    assert [candidate.rank for candidate in (*skilled, naive, failed)] == [1, 2, 3, None]
    assert "do not cover" in failed.error
    assert naive.model == "gbm(normal)"
    first = naive.out_of_sample[0]
    assert max(first.fz0.dm_p, first.fz0.mcs_p, first.qlike.mcs_p) < 0.01
    assert (skilled[0].out_of_sample[0].fz0.mcs_p, skilled[0].out_of_sample[0].fz0.dm_p) == (
        1,
        None,
    )
    assert naive.acf_distance["absolute"] > 2 * skilled[0].acf_distance["absolute"]
    assert naive.moment_distance["excess_kurtosis"] == pytest.approx(-8.17, abs=0.05)
    assert comparison.warnings == ["SP500: too few observations for horizons beyond 5 days"]


def test_only_comparable_likelihoods_are_shown(comparison):
    candidates = {candidate.model: candidate for candidate in comparison.factors["SP500"].models}
    assert candidates["gjr(skew_t)"].bic == pytest.approx(fitted("data.columns=SP500").bic)
    assert candidates["gjr(empirical)"].log_likelihood is candidates["gjr(empirical)"].aic is None


def test_variance_scores_are_those_of_a_plain_computation(comparison):
    squares, naive = index_returns().changes ** 2, comparison.factors["SP500"].models[2]
    for scores, stride, tolerance in zip(naive.out_of_sample, (1, 5), (1e-7, 2e-3), strict=True):
        days = np.arange(1000, 5031 - scores.horizon, stride)
        forecast = np.array(
            [squares[day // 1000 * 1000 - 1000 : day // 1000 * 1000].mean() for day in days]
        )
        seen = np.array([squares[day : day + scores.horizon].mean() for day in days])
        expected = (
            np.mean(np.log(forecast) + seen / forecast),
            np.mean((forecast - seen) ** 2) ** 0.5,
            np.mean(abs(forecast - seen)),
        )
        assert scores.observations == len(days)
        assert (scores.qlike.value, scores.rmsfe.value, scores.mafe.value) == pytest.approx(
            expected, rel=tolerance
        )


def test_the_crps_and_the_tail_score_of_gbm_are_those_of_normal_distributions(comparison):
    changes, naive = index_returns().changes, comparison.factors["SP500"].models[2]
    # Five steps are simulated: 2,000 paths on 806 days leave a standard error of about 0.2% in the
    # tail score, and less in the CRPS.
    for scores, tolerance in zip(naive.out_of_sample, (1e-4, 8e-3), strict=True):
        h = scores.horizon
        days = range(1000, 5031 - h, h)
        past = np.array([changes[day // 1000 * 1000 - 1000 :][:1000] for day in days])
        y = np.array([changes[day : day + h].sum() for day in days])
        mean, sd = h * past.mean(axis=1), np.sqrt(h) * past.std(axis=1)
        gaps = y[:, None] - stats.norm.ppf(TAILS, mean[:, None], sd[:, None])
        expected = (
            normal_crps(y, mean, sd).mean(),
            np.maximum(TAILS * gaps, (TAILS - 1) * gaps).mean(),
        )
        assert (scores.crps.value, scores.tail_score.value) == pytest.approx(
            expected, rel=tolerance
        )
        assert scores.independent_forecasts == len(days)


@pytest.mark.thorough
def test_models_are_ranked_by_the_chosen_score_and_horizon_even_where_nothing_can_be_tested():
    def compared(**ranked_by):
        plan = {"models": ["gbm", "gjr", "component"], "horizons": [1, 100], "stride": 20}
        config = Config(data={"path": "-"}, compare=plan | ranked_by)
        return compare(config, History((index_returns()[:2000],)), 1, lambda done, total: None)

    orders = set()
    for key, horizon, result in [
        ("fz0", 1, compared()),
        ("crps", 100, compared(rank_by="crps", rank_horizon=100)),
        ("tail_score", 100, compared(rank_by="tail_score", rank_horizon=100)),
    ]:
        models = result.factors["SP500"].models
        scores = [getattr(model.out_of_sample[horizon > 1], key) for model in models]
        assert scores[0].value < scores[1].value < scores[2].value
        assert {score.mcs_p is None for score in scores} == {horizon > 1}
        orders.add(tuple(model.model for model in models))
    assert len(orders) > 1
    assert models[0].out_of_sample[1].independent_forecasts == 10
    (warning,) = result.warnings
    assert "forecasts over 100 steps are independent, so the tests have no power" in warning
    text = " ".join(to_text(comparison_document(result)).split())
    assert "over 100 steps, by the quantile score of both tails" in text
    assert "too few forecasts to test its lead" in text
    assert "There is no confidence set" in volsim.to_html(result)


def test_the_horizon_that_ranks_must_be_listed_and_have_an_outcome():
    with pytest.raises(volsim.InputError, match=r"250 is not among the horizons .* add it"):
        volsim.compare(INDEXES, overrides=["compare.rank_horizon=250"])
    with pytest.raises(volsim.InputError, match=r"keep compare\.rank_horizon to 4,030 or less"):
        volsim.compare(INDEXES, overrides=[*SETTINGS, "compare.rank_horizon=4500"])


def test_a_file_names_the_candidates_only_if_they_are_not_the_usual_ones():
    assert "component" in [model.name for model in Compare().models]
    assert Compare(stride=7).model_dump().keys() == {
        "books",
        "horizons",
        "level",
        "stride",
        "paths",
    }
    assert Compare(models="gjr").model_dump()["models"][0]["name"] == "gjr"


def test_diebold_mariano_is_a_regression_on_a_constant_with_newey_west_errors():
    differences = np.convolve(np.random.default_rng(0).normal(0.04, 1, 1004), np.ones(5), "valid")
    regression = sm.OLS(differences, np.ones(1000)).fit(
        cov_type="HAC", cov_kwds={"maxlags": 18}, use_t=True
    )
    assert ranking.diebold_mariano(differences, overlap=5) == pytest.approx(regression.pvalues[0])


def test_the_confidence_set_keeps_equals_and_drops_a_worse_model():
    noise = np.random.default_rng(0).normal(size=(1000, 3))
    scores = (noise - noise.mean(axis=0) + [0.5, 0, 0.01])[:, [0, 1, 2, 1]]
    p_values = ranking.confidence_set(scores, 1, 0)
    assert p_values[0] < 0.01 < 0.5 < p_values[2] < p_values[1] == p_values[3] == 1


@pytest.mark.thorough
def test_the_table_fits_the_terminal(cli):
    outcome = cli(
        "compare", INDEXES, *(word for setting in SETTINGS for word in ("--set", setting))
    )
    assert "historical(period=covid) failed" in outcome.out
    assert max(map(len, outcome.out.splitlines())) <= 80


def test_auto_picks_the_lowest_bic_that_is_safe_and_records_why(tmp_path):
    fit = fitted(
        "model={name: auto, candidates: [garch, gjr, egarch, historical]}", "factors.NASDAQ=gbm"
    )
    selection = fit.factors["SP500"].selection
    assert (fit.factors["SP500"].model, fit.factors["NASDAQ"].selection) == ("gjr", None)
    assert selection.reason.startswith(
        "gjr(skew_t) has the lowest BIC of 2 usable models, 184.6 below garch"
    )
    _, chosen, unsafe, unranked = selection.candidates
    assert unsafe.score < chosen.score == pytest.approx(fitted("data.columns=SP500").bic)
    assert ("no finite variance" in unsafe.excluded, "no likelihood" in unranked.excluded) == (
        True,
        True,
    )
    volsim.write_fit(fit, tmp_path / "fit.json")
    assert volsim.read_fit(tmp_path / "fit.json").model_dump() == fit.model_dump()


@pytest.mark.thorough
def test_forecasts_of_the_realized_variance_are_scored_against_it():
    history = measured(History((index_returns()[:700],)))
    plan = {"models": ["realized_egarch", "gbm"], "horizons": [1, 5], "stride": 1, "paths": 4000}
    config = Config(data={"path": "-"}, compare=plan, backtest={"window": 600})
    (series,), comparison = history.series, compare(config, history, 1, lambda done, total: None)
    candidates = {
        candidate.model.split("(")[0]: candidate for candidate in comparison.factors["SP500"].models
    }
    assert [candidates[name].observed for name in ("gbm", "realized_egarch")] == ["changes", "both"]
    # Scaled by their ratio so far, constant squared changes forecast the past's mean.
    weekly = np.convolve(series.realized[600:], np.ones(5) / 5, "valid")
    errors, scores = series.realized[:600].mean() - weekly, candidates["gbm"].out_of_sample[1]
    assert scores.rv_rmsfe.value == pytest.approx(np.sqrt(np.mean(errors**2)), rel=0.01)
    assert scores.rv_mafe.value == pytest.approx(abs(errors).mean(), rel=0.01)
    assert (
        candidates["realized_egarch"].out_of_sample[0].rv_mafe.value
        < candidates["gbm"].out_of_sample[0].rv_mafe.value
    )
