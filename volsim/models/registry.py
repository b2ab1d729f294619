"""Every model by name. Config validation, `volsim models` and the contract test start here.

A model's module is imported when the model is first asked for, so a command loads only those it uses.
"""

import importlib
from typing import TypeVar

from volsim.models.base.model import Model
from volsim.models.dependence.ccc import Ccc
from volsim.models.dependence.dcc import Dcc
from volsim.models.dependence.independent import Independent
from volsim.models.garch.gjr import Gjr

# Each model's name, its module under `volsim.models`, and its class.
_MODELS = (
    ("gbm", "continuous.gbm", "Gbm"),
    ("abm", "continuous.abm", "Abm"),
    ("merton", "continuous.merton", "Merton"),
    ("variance_gamma", "continuous.variance_gamma", "VarianceGamma"),
    ("nig", "continuous.nig", "NigProcess"),
    ("heston", "continuous.stochastic.heston", "Heston"),
    ("bates", "continuous.stochastic.bates", "Bates"),
    ("garch_diffusion", "continuous.stochastic.garch_diffusion", "GarchDiffusion"),
    ("log_sv", "continuous.stochastic.log_sv", "LogSv"),
    ("kallsen_taqqu", "continuous.kallsen_taqqu", "KallsenTaqqu"),
    ("vasicek", "continuous.reverting.vasicek", "Vasicek"),
    ("exp_vasicek", "continuous.reverting.exp_vasicek", "ExpVasicek"),
    ("cir", "continuous.reverting.cir", "Cir"),
    ("vasicek_jumps", "continuous.reverting.jumps", "VasicekJumps"),
    ("exp_vasicek_jumps", "continuous.reverting.jumps", "ExpVasicekJumps"),
    ("hull_white", "continuous.reverting.hull_white", "HullWhite"),
    ("component", "garch.component.model", "ComponentVolatility"),
    ("arch", "garch.garch", "Arch"),
    ("garch", "garch.garch", "Garch"),
    ("igarch", "garch.garch", "Igarch"),
    ("ewma", "garch.garch", "Ewma"),
    ("gjr", "garch.gjr", "Gjr"),
    ("tgarch", "garch.gjr", "Tgarch"),
    ("ngarch", "garch.ngarch", "Ngarch"),
    ("aparch", "garch.aparch", "Aparch"),
    ("egarch", "garch.egarch", "Egarch"),
    ("figarch", "garch.figarch", "Figarch"),
    ("mixture_garch", "garch.mixture", "MixtureGarch"),
    ("har", "realized.har", "Har"),
    ("arfima", "realized.arfima", "Arfima"),
    ("garch_x", "realized.garch_x", "GarchX"),
    ("realized_garch", "realized.realized_garch", "RealizedGarch"),
    ("realized_egarch", "realized.realized_egarch", "RealizedEgarch"),
    ("mrw", "multifractal.mrw.model", "Mrw"),
    ("msm", "multifractal.mdsv", "Msm"),
    ("mdsv", "multifractal.mdsv", "Mdsv"),
    ("ms_rv", "multifractal.ms_rv", "MsRv"),
    ("historical", "historical.marginal", "HistoricalMarginal"),
    ("historical", "historical.joint", "Historical"),
    ("bekk", "joint.bekk", "Bekk"),
    ("flexible_garch", "joint.flexible_garch", "FlexibleGarch"),
    ("mixture_bekk", "joint.mixture_bekk", "MixtureBekk"),
    ("go_garch", "joint.go_garch", "GoGarch"),
    ("multivariate_mrw", "multifractal.mrw.multivariate", "MultivariateMrw"),
    ("har_cholesky", "realized.joint.cholesky", "HarCholesky"),
    ("varfima_cholesky", "realized.joint.cholesky", "VarfimaCholesky"),
    ("realized_beta_garch", "realized.joint.beta_garch", "RealizedBetaGarch"),
    ("independent", "dependence.independent", "Independent"),
    ("ccc", "dependence.ccc", "Ccc"),
    ("dcc", "dependence.dcc", "Dcc"),
    ("cdcc", "dependence.dcc", "Cdcc"),
    ("adcc", "dependence.dcc", "Adcc"),
    ("tvc", "dependence.tvc", "Tvc"),
)

DEFAULT_MARGINAL, DEFAULT_DEPENDENCE, NO_DEPENDENCE = Gjr, Dcc, Independent
UNESTIMATED_DEPENDENCE = Ccc.model_construct(copula="gaussian")
"""The default when no two factors have a history, since it has no parameter to estimate."""

M = TypeVar("M", bound=Model)


def find(name: str, *roles: type[M]) -> type[M] | None:
    """Return the model of this name that implements one of the interfaces, or None.

    One name may stand for both a marginal and a joint model. Where both qualify, it is the joint.
    """
    for listed, module, class_name in reversed(_MODELS):
        if listed == name:
            model: type = getattr(importlib.import_module(f"volsim.models.{module}"), class_name)
            if issubclass(model, roles):
                return model
    return None


def models(*roles: type[M]) -> dict[str, type[M]]:
    """Return the models that implement each interface in turn, by name. This imports every model."""
    return {name: model for role in roles for name, _, _ in _MODELS if (model := find(name, role))}


def in_role(model: object, role: type[M]) -> M | None:
    """Return a model itself if it implements an interface, or else its namesake that does.

    The namesake gets the same options. The result is None if there is neither.
    """
    if isinstance(model, role):
        return model
    if isinstance(model, Model) and (namesake := find(model.name, role)):
        return namesake.model_validate(dict(model))
    return None
