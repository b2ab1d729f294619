import pytest

from volsim.core.messages import merged


@pytest.mark.parametrize(
    ("warnings", "lines"),
    [
        (
            ["A: it is odd", "it is old", "B: it is odd", "it is old"],
            ["A, B: it is odd", "it is old"],
        ),
        (
            ["A: set factors.A.model", "B: set factors.B.model"],
            ["A: set factors.A.model (likewise for B)"],
        ),
        (["A starts late", "B starts late"], ["A starts late (likewise for B)"]),
        (["A: nu is 2.1", "B: nu is 2.3"], ["A: nu is 2.1", "B: nu is 2.3"]),
        (
            ["A: -21% on 2017-01-24", "B: -50% on 2009-03-02", "C: +99% on 2001-01-02"],
            ["A: -21% on 2017-01-24 (likewise, with other figures, for B, C)"],
        ),
        (["A: a gap of 5", "A: a gap of 6", "A: a gap of 7"],) * 2,
        (["odd"],) * 2,
    ],
)
def test_warnings_that_differ_only_in_their_subject_share_a_line(warnings, lines):
    assert merged(warnings) == lines


def test_details_keep_every_figure_and_every_name():
    alike = [f"F{i}: it is odd" for i in range(30)]
    numbered = [f"F{i}: nu is {i}.5" for i in range(30)]
    assert merged(alike) == ["F0, F1, F2, F3, F4, F5, F6, F7 and 22 more: it is odd"]
    first, *others = merged([*alike, *numbered], details=True)
    assert (first.count("F"), others) == (30, numbered)
