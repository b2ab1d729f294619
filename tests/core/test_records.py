"""The JSON in which records are written."""

import json

import numpy as np
import pytest

from volsim.core.records import Record, to_json


class Rows(Record):
    rows: list[list[float | None]]


def test_lists_of_numbers_are_written_as_the_standard_library_writes_them():
    rng = np.random.default_rng(0)
    rows = [(10.0**power * rng.standard_normal(3)).tolist() for power in range(-25, 25)]
    rows += [[10.0**power] for power in range(-25, 25)] + [[0.0, -0.0, 1.0], [0.5, None]]
    lines = to_json(Rows(rows=rows)).splitlines()[2:-2]
    assert [line.strip(" ,") for line in lines] == list(map(json.dumps, rows))


def test_a_number_that_json_cannot_hold_is_refused():
    with pytest.raises(ValueError, match="not JSON compliant"):
        to_json(Rows.model_construct(rows=[[0.5, float("inf")]]))
