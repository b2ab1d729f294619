"""Every model by name. Config validation, `volsim models` and the contract test start here."""

from typing import TypeVar

from volsim.models.base.model import Model
from volsim.models.continuous.abm import Abm
from volsim.models.continuous.gbm import Gbm
from volsim.models.continuous.kallsen_taqqu import KallsenTaqqu
from volsim.models.continuous.merton import Merton
from volsim.models.continuous.nig import NigProcess
from volsim.models.continuous.reverting.cir import Cir
from volsim.models.continuous.reverting.exp_vasicek import ExpVasicek
from volsim.models.continuous.reverting.hull_white import HullWhite
from volsim.models.continuous.reverting.jumps import ExpVasicekJumps, VasicekJumps
from volsim.models.continuous.reverting.vasicek import Vasicek
from volsim.models.continuous.stochastic.bates import Bates
from volsim.models.continuous.stochastic.garch_diffusion import GarchDiffusion
from volsim.models.continuous.stochastic.heston import Heston
from volsim.models.continuous.stochastic.log_sv import LogSv
from volsim.models.continuous.variance_gamma import VarianceGamma
from volsim.models.dependence.ccc import Ccc
from volsim.models.dependence.dcc import Adcc, Cdcc, Dcc
from volsim.models.dependence.independent import Independent
from volsim.models.dependence.tvc import Tvc
from volsim.models.garch.aparch import Aparch
from volsim.models.garch.component.model import ComponentVolatility
from volsim.models.garch.egarch import Egarch
from volsim.models.garch.figarch import Figarch
from volsim.models.garch.garch import Arch, Ewma, Garch, Igarch
from volsim.models.garch.gjr import Gjr, Tgarch
from volsim.models.garch.mixture import MixtureGarch
from volsim.models.garch.ngarch import Ngarch
from volsim.models.historical.joint import Historical
from volsim.models.historical.marginal import HistoricalMarginal
from volsim.models.joint.bekk import Bekk
from volsim.models.joint.flexible_garch import FlexibleGarch
from volsim.models.joint.go_garch import GoGarch
from volsim.models.joint.mixture_bekk import MixtureBekk
from volsim.models.multifractal.mdsv import Mdsv, Msm
from volsim.models.multifractal.mrw.model import Mrw
from volsim.models.multifractal.mrw.multivariate import MultivariateMrw
from volsim.models.multifractal.ms_rv import MsRv
from volsim.models.realized.arfima import Arfima
from volsim.models.realized.garch_x import GarchX
from volsim.models.realized.har import Har
from volsim.models.realized.joint.beta_garch import RealizedBetaGarch
from volsim.models.realized.joint.cholesky import HarCholesky, VarfimaCholesky
from volsim.models.realized.realized_egarch import RealizedEgarch
from volsim.models.realized.realized_garch import RealizedGarch

_MODELS: tuple[type[Model], ...] = (
    Gbm,
    Abm,
    Merton,
    VarianceGamma,
    NigProcess,
    Heston,
    Bates,
    GarchDiffusion,
    LogSv,
    KallsenTaqqu,
    Vasicek,
    ExpVasicek,
    Cir,
    VasicekJumps,
    ExpVasicekJumps,
    HullWhite,
    ComponentVolatility,
    Arch,
    Garch,
    Igarch,
    Ewma,
    Gjr,
    Tgarch,
    Ngarch,
    Aparch,
    Egarch,
    Figarch,
    MixtureGarch,
    Har,
    Arfima,
    GarchX,
    RealizedGarch,
    RealizedEgarch,
    Mrw,
    Msm,
    Mdsv,
    MsRv,
    HistoricalMarginal,
    Historical,
    Bekk,
    FlexibleGarch,
    MixtureBekk,
    GoGarch,
    MultivariateMrw,
    HarCholesky,
    VarfimaCholesky,
    RealizedBetaGarch,
    Independent,
    Ccc,
    Dcc,
    Cdcc,
    Adcc,
    Tvc,
)

DEFAULT_MARGINAL, DEFAULT_DEPENDENCE, NO_DEPENDENCE = Gjr, Dcc, Independent
UNESTIMATED_DEPENDENCE = Ccc.model_construct(copula="gaussian")
"""The default when no two factors have a history, since it has no parameter to estimate."""

M = TypeVar("M", bound=Model)


def models(role: type[M]) -> dict[str, type[M]]:
    """Return the models that implement an interface, by name.

    One name may stand for both a marginal and a joint model. Where both qualify, it is the joint.
    """
    return {m.model_fields["name"].default: m for m in _MODELS if issubclass(m, role)}


def in_role(model: object, role: type[M]) -> M | None:
    """Return a model itself if it implements an interface, or else its namesake that does.

    The namesake gets the same options. The result is None if there is neither.
    """
    if isinstance(model, role):
        return model
    if isinstance(model, Model) and (namesake := models(role).get(model.name)):
        return namesake.model_validate(dict(model))
    return None
