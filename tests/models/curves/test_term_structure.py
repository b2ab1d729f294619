"""Discount factors, zero rates and bond values against QuantLib, under the same conventions."""

import numpy as np
import pytest
import QuantLib as ql

from volsim.models.curves.columns import DerivedColumn
from volsim.models.curves.term_structure import TermStructure

MATURITIES = [0.25, 0.5, 1, 2, 5, 10, 30]
CURVES = [
    [0.052, 0.051, 0.047, 0.042, 0.039, 0.04, 0.043],
    [-0.006, -0.006, -0.005, -0.004, -0.001, 0.002, 0.008],
]
# Under 30/360 from the 15th, a month is exactly a twelfth of a year.
TODAY, YEARS = ql.Date(15, 1, 2025), ql.Thirty360(ql.Thirty360.BondBasis)


def after(years):
    return TODAY + ql.Period(round(12 * years), ql.Months)


def schedule(start, end, coupons):
    period = ql.Period(12 // coupons, ql.Months)
    return ql.Schedule(
        start,
        end,
        period,
        ql.NullCalendar(),
        ql.Unadjusted,
        ql.Unadjusted,
        ql.DateGeneration.Backward,
        False,
    )


def bootstrapped(yields, coupons):
    """QuantLib's curve through a par bond at every coupon date."""
    ql.Settings.instance().evaluationDate = TODAY
    helpers = [
        ql.FixedRateBondHelper(
            ql.QuoteHandle(ql.SimpleQuote(100.0)),
            0,
            100.0,
            schedule(TODAY, after(t), coupons),
            [np.interp(t, MATURITIES, yields)],
            YEARS,
            ql.Unadjusted,
        )
        for t in np.arange(1, 30 * coupons + 1) / coupons
    ]
    return ql.PiecewiseLogLinearDiscount(TODAY, helpers, YEARS)


@pytest.mark.parametrize("coupons", [1, 2])
@pytest.mark.parametrize("yields", CURVES)
def test_par_yields_give_quantlibs_zero_rates_and_bond_values(yields, coupons):
    ours, theirs = (
        TermStructure(MATURITIES, np.array(yields), "par", coupons),
        bootstrapped(yields, coupons),
    )
    for maturity in (1, 1.25, 2, 7.5, 17 + 1 / 12, 30):
        assert ours.zero_rate(maturity) == pytest.approx(
            theirs.zeroRate(maturity, ql.Continuous).rate(), abs=1e-10
        )
    for maturity in (2, 7, 30):
        assert ours.par_yield(maturity) == pytest.approx(
            np.interp(maturity, MATURITIES, yields), abs=1e-14
        )
        bond = ql.FixedRateBond(
            0, 100.0, schedule(TODAY, after(maturity), coupons), [0.03], YEARS, ql.Unadjusted
        )
        bond.setPricingEngine(ql.DiscountingBondEngine(ql.YieldTermStructureHandle(theirs)))
        assert 100 * ours.bond_value(maturity, np.array(0.03), 0) == pytest.approx(
            bond.dirtyPrice(), abs=1e-8
        )


@pytest.mark.parametrize("yields", CURVES)
def test_zero_rates_give_quantlibs_discount_factors_and_a_seasoned_bonds_value(yields):
    ql.Settings.instance().evaluationDate = TODAY
    ours = TermStructure(MATURITIES, np.array(yields), "zero", 2)
    theirs = ql.ZeroCurve([TODAY, *map(after, MATURITIES)], [yields[0], *yields], YEARS)
    for maturity in (0.1, 0.75, 3.3, 29):
        assert ours.discount(maturity) == pytest.approx(theirs.discount(maturity), abs=1e-12)
    bond = ql.FixedRateBond(
        0, 100.0, schedule(after(-1 / 12), after(10 - 1 / 12), 2), [0.03], YEARS, ql.Unadjusted
    )
    bond.setPricingEngine(ql.DiscountingBondEngine(ql.YieldTermStructureHandle(theirs)))
    assert 100 * ours.bond_value(10, np.array(0.03), 1 / 12) == pytest.approx(
        bond.dirtyPrice(), abs=1e-8
    )


@pytest.mark.parametrize("column", ["cash", "bond_3M", "bond_15M", "bond_10Y"])
def test_on_a_flat_curve_that_stays_put_every_fund_earns_its_rate(column):
    curve = TermStructure(MATURITIES, np.full(7, 0.04), "zero", 2)
    assert DerivedColumn.named(column).change(curve, curve, 1 / 12, 1.0) == pytest.approx(0.04 / 12)
