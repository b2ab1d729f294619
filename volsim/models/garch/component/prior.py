"""What daily returns of many markets say about the parameters, before a factor's own data are seen."""

import math

from volsim.models.base.prior import TRANSFORMS, NormalPrior

_TRADING_DAYS = 252

DAILY = {
    "mu": NormalPrior(transform="identity", centre=0.012, sd=0.012),
    "L": NormalPrior(transform="log", centre=-0.132, sd=0.093),
    "phi_s": NormalPrior(transform="logit", centre=5.87, sd=0.96),
    "phi_f": NormalPrior(transform="logit", centre=2.27, sd=0.87),
    "a_s": NormalPrior(transform="log", centre=-3.59, sd=0.25),
    "a_f": NormalPrior(transform="log", centre=-3.37, sd=0.57),
    "g_s": NormalPrior(transform="identity", centre=0.0055, sd=0.0127),
    "g_f": NormalPrior(transform="identity", centre=0.036, sd=0.022),
    "nu": NormalPrior(transform="log", centre=1.79, sd=0.28, offset=2.0),
    "skew": NormalPrior(transform="atanh", centre=0.021, sd=0.053),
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
