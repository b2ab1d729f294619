"""What daily returns of many markets say about the parameters, before a factor's own data are seen."""

import math

from volsim.models.base.prior import TRANSFORMS, NormalPrior

_TRADING_DAYS = 252

DAILY = {
    "mu": NormalPrior(transform="identity", centre=0.0116, sd=0.0112),
    "L": NormalPrior(transform="log", centre=-0.0988, sd=0.111),
    "phi_s": NormalPrior(transform="logit", centre=5.71, sd=1.04),
    "phi_f": NormalPrior(transform="logit", centre=2.23, sd=0.947),
    "a_s": NormalPrior(transform="log", centre=-3.54, sd=0.342),
    "a_f": NormalPrior(transform="log", centre=-3.7, sd=0.838),
    "g_s": NormalPrior(transform="identity", centre=0.0037, sd=0.0123),
    "g_f": NormalPrior(transform="identity", centre=0.0368, sd=0.0635),
    "nu": NormalPrior(transform="log", centre=1.79, sd=0.239, offset=2.0),
    "skew": NormalPrior(transform="atanh", centre=0.0134, sd=0.0766),
}
"""The prior for daily changes of unit variance. `validation/component_prior.py` learns it."""

_DIRECTIONAL = ("mu", "g_s", "g_f", "skew")  # these change sign when a series is turned upside down


def rescaled(deviation: float, periods_per_year: float, symmetric: bool) -> dict[str, NormalPrior]:
    """Return the prior for changes with this standard deviation and this many steps in a year.

    A `symmetric` prior expects no drift, leverage or skewness, as suits a series that could as well
    be quoted the other way round.
    """
    days, prior = _TRADING_DAYS / periods_per_year, dict(DAILY)

    def change(name: str, **fields: float) -> None:
        prior[name] = prior[name].model_copy(update=fields)

    def multiply(name: str, factor: float) -> None:
        change(name, centre=factor * prior[name].centre, sd=factor * prior[name].sd)

    multiply("mu", math.sqrt(days))
    for part in ("s", "f"):
        decay = DAILY[f"phi_{part}"].median
        # At yearly steps the fast component's persistence would otherwise round to zero.
        change(f"phi_{part}", centre=TRANSFORMS["logit"].forward(max(decay**days, 0.01)))
        # News adds up as the root of time. Some of its effect has faded by the end of its own step,
        # and the same share again on average over the next.
        surviving = (1 - decay**days) / (days * (1 - decay))
        weight = math.sqrt(days) * surviving**2
        change(f"a_{part}", centre=prior[f"a_{part}"].centre + math.log(weight))
        multiply(f"g_{part}", weight)
    for name in ("mu", "L"):
        change(name, unit=deviation)
    for name in _DIRECTIONAL if symmetric else ():
        change(name, centre=0.0, sd=math.hypot(prior[name].centre, prior[name].sd))
    return prior
