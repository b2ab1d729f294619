"""The instruments, by the name that a position's `type` gives. Each is a small file and a line here."""

from volsim.portfolio.instruments.base import Instrument
from volsim.portfolio.instruments.bond import Bond
from volsim.portfolio.instruments.forward import FxForward
from volsim.portfolio.instruments.linear import Asset, Cash, Exposure
from volsim.portfolio.instruments.option import Call, Put
from volsim.portfolio.instruments.swap import Swap

INSTRUMENTS: dict[str, type[Instrument]] = {
    "asset": Asset,
    **dict.fromkeys(("equity", "stock", "share", "etf", "fund"), Asset),
    "exposure": Exposure,
    "cash": Cash,
    "fx_forward": FxForward,
    "bond": Bond,
    "swap": Swap,
    "call": Call,
    "put": Put,
}
