"""Running every check on a scenario set."""

from volsim.analysis.plausibility.check import Check
from volsim.analysis.plausibility.context import Context
from volsim.analysis.plausibility.dependence import dependence_checks
from volsim.analysis.plausibility.expectations import Expectations
from volsim.analysis.plausibility.factors import FactorChecks, portfolio_drift
from volsim.analysis.plausibility.horizon import horizon_check
from volsim.analysis.plausibility.outcomes import Outcomes
from volsim.analysis.plausibility.shortfall import factor_shortfall, portfolio_shortfall
from volsim.simulation.scenarios import ScenarioHeader


def check_plausibility(
    header: ScenarioHeader, expected: Expectations, outcomes: Outcomes
) -> list[Check]:
    """Return every check that applies: the portfolio's, each factor's, and those of their dependence."""
    context, checks = Context(header, expected, outcomes), list[Check]()
    if portfolio := outcomes.portfolio:
        checks += [*portfolio_shortfall(context, portfolio), *portfolio_drift(context, portfolio)]
    for index, name in enumerate(context.names):
        if name in context.derived:
            continue
        if index in expected.factors:
            checks += [*horizon_check(context, index), *FactorChecks(context, index)]
        checks += factor_shortfall(context, index)
    return [*checks, *dependence_checks(context)]
