"""Rates and their tenors, told by their names."""

import numpy as np
import pytest

from volsim.data.rates import looks_like_rate, tenor_years

TENORS = {
    "3M": 0.25, "10 Yr": 10, "1.5 Month": 0.125, "DGS10": 10, "DGS3MO": 0.25, "GS3M": 0.25, "GS1": 1,
    "TB3MS": 0.25, "DTB6": 0.5, "UST_30Y": 30, "USGG10YR Index": 10, "BC_6MONTH": 0.5, "10年": 10,
    "Euribor 1W": 7 / 365, "O/N": 1 / 365, "Germany 10-Year Bond Yield": 10, "SVENY05": 5,
}  # fmt: skip


@pytest.mark.parametrize("name", TENORS)
def test_a_tenor_is_read_in_years_and_marks_a_rate(name):
    assert tenor_years(name) == pytest.approx(TENORS[name])
    assert looks_like_rate(name, np.array([3.0, 4.0]))


@pytest.mark.parametrize("name", ["SP500", "T10Y2Y", "FEDFUNDS", "GS", "2024年", "3MINDIA", "0M"])
def test_other_names_have_no_tenor(name):
    assert tenor_years(name) is None


@pytest.mark.parametrize(
    ("name", "size", "expected"),
    [
        ("FEDFUNDS", 5, True), ("BAA10Y", 2, True), ("T10Y2Y", 1, True), ("^TNX", 4, True),
        ("IG spread", 120, True), ("policy_rate", 3, True),
        ("3M", 110, False), ("High Yield", 80, False), ("Exchange rate", 1.1, False),
        ("eurusd_1d", 1.1, False), ("F_5y", 12, False), ("Corporate", 9, False), ("GS", 20, False),
    ],
)  # fmt: skip
def test_a_rate_needs_the_name_and_the_size_of_one(name, size, expected):
    assert looks_like_rate(name, np.full(3, size)) is expected
