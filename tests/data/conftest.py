import datetime

import numpy as np
import pytest

from volsim.core.errors import InputError
from volsim.data.reader import read_history
from volsim.data.source import DataSource


class Folder:
    """Writes files and reads them back as a config would."""

    days = np.busday_offset("2021-03-01", np.arange(60)).astype(datetime.date).tolist()
    prices = (
        1500 * np.exp(np.random.default_rng(0).normal(0, 0.01, (3, 60)).cumsum(axis=1))
    ).round(2)

    def __init__(self, path):
        self.path = path

    def rows(self, pattern, days=None):
        """A line a day, from a pattern over the day d, the prices a, b and c, and the row i."""
        columns = zip(days or self.days, *self.prices.tolist(), strict=False)
        return [pattern.format(d=d, a=a, b=b, c=c, i=i) for i, (d, a, b, c) in enumerate(columns)]

    def write(self, content, name="x.csv"):
        if isinstance(content, list):
            content = "\n".join(content) + "\n"
        (self.path / name).write_bytes(content.encode() if isinstance(content, str) else content)

    def history(self, *sources):
        return read_history([DataSource(**source) for source in sources], self.path).history

    def read(self, content=None, name="x.csv", **settings):
        if content is not None:
            self.write(content, name)
        return self.history({"path": name, **settings})

    def refusal(self, content=None, name="x.csv", **settings):
        with pytest.raises(InputError) as refused:
            self.read(content, name, **settings)
        return str(refused.value).replace(f"{self.path}/", "")

    def assert_holds(self, history, names, prices=None):
        """The standard days and prices, exactly."""
        assert [series.factor.name for series in history.series] == list(names)
        for series, expected in zip(
            history.series, self.prices if prices is None else prices, strict=False
        ):
            assert series.levels.tolist() == list(expected)
            assert series.all_dates.astype("datetime64[D]").tolist() == self.days
            assert series.last_date == str(self.days[-1])


@pytest.fixture
def folder(tmp_path):
    return Folder(tmp_path)
