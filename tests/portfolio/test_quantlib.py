"""Each instrument against QuantLib under the same conventions, today and on sample paths."""

import itertools

import numpy as np
import pytest
import QuantLib as ql

from tests.models.curves import test_term_structure as par
from tests.portfolio.support import DAYS, PATHS, TODAY, level, valuation, worth
from volsim.config.settings import Config
from volsim.data.history import Factor
from volsim.numerics.black import black_value
from volsim.portfolio.market import Today
from volsim.portfolio.valuation import Valuation

START, ACT_365 = ql.Date.from_date(TODAY), ql.Actual365Fixed()
BOND_BASIS = ql.Thirty360(ql.Thirty360.BondBasis)
SOME_STEPS = (0, 1, 10, 171, 200, 400)  # the 171st is 20 June, on which coupons fall


def curve(currency, step, path):
    rates = [level(f"{currency}{days}", step)[path] / 100 for days in DAYS]
    dates = [START + step + days for days in (0, *DAYS)]
    return ql.YieldTermStructureHandle(ql.ZeroCurve(dates, [rates[0], *rates], ACT_365))


def assert_agrees(row, quantlib_value, steps=SOME_STEPS):
    """Compare 100 units, so that the tolerance is 1e-8 of a bond's quoted price."""
    held = valuation({**row, "quantity": 100})
    for step in steps:
        ql.Settings.instance().evaluationDate = START + step
        expected = [100 * quantlib_value(step, path) for path in range(PATHS)]
        assert worth(held, step) == pytest.approx(expected, abs=1e-8, rel=0)


def paid(leg, step):
    return sum(flow.amount() for flow in leg if START < flow.date() <= START + step)


@pytest.mark.parametrize("side", ["call", "put"])
@pytest.mark.parametrize(
    "terms",
    [
        {"factor": "SHARE", "strike": 95, "volatility": "30%"},
        {"factor": "SHARE", "strike": 160, "volatility": 0.1, "dividend": 2.5},
        {"factor": "SHARE", "strike": 105, "volatility": "VOL"},
        {"factor": "EURUSD", "strike": 1.12, "volatility": "8%"},
    ],
)
def test_options(side, terms):
    payoff = ql.PlainVanillaPayoff(getattr(ql.Option, side.title()), terms["strike"])
    expiry = ql.Date(30, 9, 2026)

    def value(step, path):
        if START + step >= expiry:
            return payoff(level(terms["factor"], expiry - START)[path])
        stated = {"30%": 0.3, 0.1: 0.1, "8%": 0.08, "VOL": level("VOL", step)[path] / 100}
        volatility = ql.BlackConstantVol(0, ql.NullCalendar(), stated[terms["volatility"]], ACT_365)
        dividends = ql.FlatForward(START + step, terms.get("dividend", 0) / 100, ACT_365)
        is_fx = terms["factor"] == "EURUSD"
        process = ql.BlackScholesMertonProcess(
            ql.QuoteHandle(ql.SimpleQuote(level(terms["factor"], step)[path])),
            curve("EUR", step, path) if is_fx else ql.YieldTermStructureHandle(dividends),
            curve("USD", step, path),
            ql.BlackVolTermStructureHandle(volatility),
        )
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(expiry))
        option.setPricingEngine(ql.AnalyticEuropeanEngine(process))
        return option.NPV()

    assert_agrees({"type": side, "maturity": "2026-09-30", **terms}, value)


@pytest.mark.parametrize("sign", [1, -1])
def test_blacks_formula_far_from_the_money_and_at_any_volatility(sign):
    assets, deviations = (
        x.ravel() for x in np.meshgrid(np.geomspace(1e-3, 1e3, 41), [1e-5, 0.2, 9])
    )
    expected = [
        ql.blackFormula(sign, 1.0, *terms) for terms in zip(assets, deviations, strict=True)
    ]
    assert black_value(sign, assets, 1.0, deviations) == pytest.approx(expected, 1e-12, 1e-13)


def bond_value(maturity, coupon, frequency, currency, step, path):
    schedule = par.schedule(START - 800, maturity, frequency)
    bond = ql.FixedRateBond(
        0, 1.0, schedule, [coupon], ql.ActualActual(ql.ActualActual.ISMA), ql.Unadjusted
    )
    bond.setPricingEngine(ql.DiscountingBondEngine(curve(currency, step, path)))
    rate = level("EURUSD", step)[path] if currency == "EUR" else 1
    return rate * (bond.NPV() + paid(bond.cashflows(), step))


@pytest.mark.parametrize(
    ("maturity", "coupon", "frequency", "currency"),
    [
        ("2055-06-20", 4.25, 2, "USD"),
        ("2031-08-31", 3, 4, "USD"),
        ("2026-06-20", 5, 12, "USD"),
        ("2033-02-15", 0, 1, "EUR"),
        ("2035-12-31", 2.5, 1, "EUR"),
    ],
)
def test_bonds(maturity, coupon, frequency, currency):
    row = {"type": "bond", "factor": currency, "maturity": maturity, "coupon": coupon}
    terms = ql.DateParser.parseISO(maturity), coupon / 100, frequency, currency
    assert_agrees(row | {"frequency": frequency}, lambda *place: bond_value(*terms, *place))


def test_many_bonds_whose_payments_are_gathered_on_common_dates():
    maturities = [START + int(days) for days in np.random.default_rng(1).integers(5, 1500, 60)]
    row = {"type": "bond", "factor": "USD", "coupon": 4, "quantity": 100}
    held = valuation(*(row | {"maturity": maturity.ISO()} for maturity in maturities))
    for step in (10, 200):
        ql.Settings.instance().evaluationDate = START + step
        expected = 100 * sum(
            bond_value(maturity, 0.04, 2, "USD", step, 0) for maturity in maturities
        )
        assert worth(held, step)[0] == pytest.approx(expected, abs=1e-8, rel=0)


@pytest.mark.parametrize("maturity", ["2032-06-20", "2026-12-20"])
def test_swaps(maturity):
    schedule = par.schedule(START, ql.DateParser.parseISO(maturity), 2)
    dates = list(schedule)

    def value(step, path):
        now = curve("USD", step, path)
        terms = 0, ql.USDCurrency(), ql.NullCalendar(), ql.Unadjusted, False, ACT_365, now
        index = ql.IborIndex("floating", ql.Period("6M"), *terms)
        index.clearFixings()
        for start, end in itertools.pairwise(dates):
            if start <= START + step:
                then = curve("USD", start - START, path)
                index.addFixing(start, then.forwardRate(start, end, ACT_365, ql.Simple).rate())
        fixed = ql.FixedRateLeg(schedule, BOND_BASIS, [1.0], [0.04], ql.Unadjusted, ACT_365)
        floating = ql.IborLeg([1.0], schedule, index, ACT_365, ql.Unadjusted)
        swap = ql.Swap(floating, fixed)
        swap.setPricingEngine(ql.DiscountingSwapEngine(now, False))
        return swap.NPV() + paid(fixed, step) - paid(floating, step)

    assert_agrees({"type": "swap", "factor": "USD", "maturity": maturity, "coupon": 4}, value)


@pytest.mark.parametrize("factor", ["EURUSD", "EUR/USD"])
def test_forwards(factor):
    def value(step, path):
        def leg(amount, currency):
            flows = [ql.SimpleCashFlow(amount, ql.Date(30, 9, 2026))]
            return ql.CashFlows.npv(flows, curve(currency, step, path), False) + paid(flows, step)

        return level("EURUSD", step)[path] * leg(1.0, "EUR") - leg(1.15, "USD")

    row = {"type": "fx_forward", "factor": factor, "strike": 1.15, "maturity": "2026-09-30"}
    assert_agrees(row, value)


def test_on_par_yields_a_par_bond_is_worth_par_and_ages_as_quantlibs_does():
    tenors = {f"Y{index}": f"{12 * years:g}M" for index, years in enumerate(par.MATURITIES)}
    before, after = np.array(par.CURVES)
    row = {"factor": "C", "maturity": "10Y", "coupon": 100 * before[5], "quantity": 100}
    portfolio = {"holdings": [row | {"type": "bond"}, row | {"type": "swap"}]}
    curves = {"C": {"tenors": tenors, "unit": "decimal"}}
    config = Config.model_validate(
        {"data": {"path": "x"}, "curves": curves, "portfolio": portfolio}
    )
    factors = [Factor(name, "level", 12) for name in tenors]
    held = Valuation(config, Today(factors, before, None, config.curves))
    assert [holding.value for holding in held.holdings] == pytest.approx([100, 0], abs=1e-10)

    later = ql.YieldTermStructureHandle(par.bootstrapped(after, 2))
    schedule = par.schedule(par.TODAY, par.after(9.5), 2)
    bond = ql.FixedRateBond(0, 100.0, schedule, [before[5]], par.YEARS, ql.Unadjusted)
    bond.setPricingEngine(ql.DiscountingBondEngine(later))
    gains = dict(enumerate((after - before).reshape(-1, 1, 1)))
    pnl = held.of_parts([[0]]).pnl(gains, [6], [6]).item()
    assert 100 + pnl == pytest.approx(bond.NPV() + 100 * before[5] / 2, abs=1e-8, rel=0)
