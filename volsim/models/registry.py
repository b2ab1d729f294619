"""Every model by name. Config validation, `volsim models` and the contract test start here."""

from typing import TypeVar

from volsim.models.continuous.gbm import Gbm
from volsim.models.dependence.ccc import Ccc
from volsim.models.dependence.dcc import Dcc
from volsim.models.dependence.independent import Independent
from volsim.models.garch.garch import Garch
from volsim.models.garch.gjr import Gjr
from volsim.models.interfaces import Model

_MODELS: tuple[type[Model], ...] = (
    Gbm,
    Garch,
    Gjr,
    Independent,
    Ccc,
    Dcc,
)

DEFAULT_MARGIN, DEFAULT_DEPENDENCE, NO_DEPENDENCE = Gjr, Dcc, Independent

M = TypeVar("M", bound=Model)


def models(role: type[M]) -> dict[str, type[M]]:
    """The models that implement an interface, by name."""
    return {m.model_fields["name"].default: m for m in _MODELS if issubclass(m, role)}
