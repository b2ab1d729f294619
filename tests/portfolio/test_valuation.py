"""Identities that any right valuation keeps, and plain calculations by hand."""

import numpy as np
import pytest

from tests.portfolio.support import GAINS, PATHS, START, STEPS, level, valuation, worth
from volsim.core.errors import InputError, NumericalError

OPTION = {
    "factor": "SHARE",
    "strike": 90,
    "maturity": "2026-07-19",
    "volatility": "VOL",
}  # 200 days


def test_put_call_parity_holds_on_every_path_and_step():
    held = valuation(
        OPTION | {"type": "call", "quantity": 1},
        OPTION | {"type": "put", "quantity": -1},
        {"factor": "SHARE", "quantity": -1},
        {"type": "bond", "factor": "USD", "maturity": "2026-07-19", "coupon": 0, "quantity": 90},
    )
    assert held.value == pytest.approx(0, abs=1e-11)
    assert abs(held.pnl(GAINS, STEPS, STEPS[:200])).max() < 1e-11


def test_an_expired_option_and_a_matured_bond_are_cash_from_then_on():
    bond = {"type": "bond", "factor": "USD", "maturity": "2026-07-19", "coupon": 6, "quantity": 100}
    held = valuation(OPTION | {"type": "call", "quantity": 1}, bond)
    for step in (200, 201, 400):
        assert worth(held, step) == pytest.approx(np.maximum(level("SHARE", 200) - 90, 0) + 106)
    assert list(held.steps_needed([10, 400])) == [10, 200, 400]


def test_an_option_that_expires_between_steps_settles_at_the_next():
    held = valuation(OPTION | {"type": "call", "quantity": 1, "maturity": "1M"})  # 30.4 days
    assert worth(held, 99) == pytest.approx(np.maximum(level("SHARE", 31) - 90, 0))


def test_a_hedged_foreign_holding_has_no_first_order_currency_risk():
    share = {"factor": "SHARE", "value": 1e6, "currency": "EUR"}
    forward = {"type": "fx_forward", "factor": "EUR/USD", "strike": 1.1, "maturity": "1M"}
    gains = {index: np.zeros((2, 1)) for index in GAINS}
    gains[list(START).index("EURUSD")][1] = 0.01
    open_risk, hedged_risk = (
        np.diff(valuation(*rows, curves={}).pnl(gains, [1], [1])[:, 0]).item()
        for rows in ([share], [share, forward | {"quantity": -1e6}])
    )
    assert (open_risk, hedged_risk) == pytest.approx((11_000, 0), abs=1e-8)


def test_rates_are_crossed_on_each_path():
    held = valuation(
        {"factor": "SHARE", "quantity": 7, "currency": "jpy"},
        {"type": "cash", "quantity": 5, "currency": "EUR"},
        {"type": "FX Forward", "factor": "GBP/JPY", "quantity": 2, "strike": 190, "maturity": "2Y"},
        currency="GBP",
    )
    for step in (0, 50):
        yen = level("EURGBP", step) / level("EURUSD", step) / level("USDJPY", step)
        expected = 7 * level("SHARE", step) * yen + 5 * level("EURGBP", step) + 2 * (1 - 190 * yen)
        assert worth(held, step) == pytest.approx(expected, rel=1e-12)


def test_a_quantity_a_value_and_a_weight_can_state_the_same_holding():
    for size in ({"quantity": 10}, {"value": 1000}, {"weight": 0.55}):
        held = valuation(
            {"type": "Equity", "factor": "share", "currency": "EUR", **size}, value=2000
        )
        assert worth(held, 9) == pytest.approx(10 * level("SHARE", 9) * level("EURUSD", 9))


def test_weights_alone_are_shares_of_one():
    held = valuation({"factor": "SHARE", "weight": 0.6})
    assert (held.value, held.sizes) == (1, {"SHARE": pytest.approx(0.6)})


def test_an_exposure_to_a_foreign_level_is_money_per_unit():
    held = valuation({"type": "exposure", "factor": "VOL", "value": 50, "currency": "EUR"})
    assert held.sizes == {"VOL": pytest.approx(55)}
    assert worth(held, 9) == pytest.approx(50 * (level("VOL", 9) - 22) * level("EURUSD", 9))


@pytest.mark.parametrize("every", [1, 7])
def test_rebalancing_is_that_of_a_loop_that_trades(every):
    rows = (
        {"factor": "SHARE", "weight": 0.7},
        {"factor": "OTHER", "weight": -0.2, "currency": "EUR"},
    )
    held, horizons = valuation(*rows, value=1000, rebalance=every), [3, 14, 30]
    wealth, gains, expected = np.full(PATHS, 1000.0), np.zeros((2, PATHS)), []

    def prices(step):
        return np.array([level("SHARE", step), level("OTHER", step) * level("EURUSD", step)])

    for step in range(30):
        if step % every == 0:
            units = np.array([[0.7], [-0.2]]) * (wealth + gains.sum(axis=0)) / prices(step)
        gains = gains + units * (prices(step + 1) - prices(step))
        expected.append(gains)
    expected = np.stack(expected, axis=-1)[..., np.subtract(horizons, 1)]
    assert held.of_parts([[0], [1]]).pnl(GAINS, STEPS, horizons) == pytest.approx(expected)
    assert held.pnl(GAINS, STEPS, horizons) == pytest.approx(expected.sum(axis=0))


def digital(position, market):
    """Pays one if the price ends above the strike, and is worth a half until then."""
    if market.time < 0.2:
        return 0.5
    return market.at(0.2).level(position.factor) > position.strike


DIGITAL = {"type": "digital", "factor": "SHARE", "strike": 100, "maturity": "73D", "quantity": 8}


def test_a_users_function_is_scaled_converted_and_may_look_back_to_maturity():
    held = valuation(DIGITAL | {"currency": "EUR"}, pricing={"Digital": digital})
    assert held.value == pytest.approx(4.4)
    assert worth(held, 99) == pytest.approx(8 * (level("SHARE", 73) > 100) * level("EURUSD", 99))
    with pytest.raises(InputError, match="step 73, which is not kept"):
        held.pnl({key: gains[:, :1] for key, gains in GAINS.items()}, [99], [99])


@pytest.mark.parametrize("result", [np.nan, np.ones(PATHS + 1), np.ones((PATHS, 1))])
def test_a_function_must_give_one_finite_number_a_path(result):
    pricing = {"digital": lambda _, market: result if market.step else 1}
    with pytest.raises(NumericalError, match=r"holdings\[0\]: its value at step 5"):
        worth(valuation(DIGITAL | {"currency": "EUR"}, pricing=pricing), 5)


@pytest.mark.parametrize(
    ("rows", "unbounded"),
    [
        ([OPTION | {"type": "call", "quantity": -1}], ["SHARE"]),
        ([OPTION | {"type": "put", "quantity": -1}], []),
        ([OPTION | {"type": "call", "quantity": -1}, {"factor": "SHARE", "quantity": 1}], []),
    ],
)
def test_only_a_naked_short_call_can_lose_without_bound(rows, unbounded):
    assert [list(START)[index] for index in valuation(*rows).unbounded] == unbounded


@pytest.mark.parametrize(
    ("row", "settings", "warning"),
    [
        (OPTION | {"type": "put", "quantity": 1, "currency": "JPY"}, {}, "no curve in JPY"),
        (
            {"type": "bond", "factor": "usd", "maturity": "5Y", "coupon": 0.04, "quantity": 1},
            {},
            "0.04%",
        ),
        ({"factor": "SHARE", "weight": 60}, {}, "add up to 6,000%"),
        (
            {"factor": "SHARE", "weight": 1},
            {"benchmark": {"OTHER": 1}},
            "OTHER to be quoted in USD",
        ),
    ],
)
def test_an_assumption_made_for_the_user_is_a_warning(row, settings, warning):
    (given,) = valuation(row, **settings).warnings
    assert warning in given
