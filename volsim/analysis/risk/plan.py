"""The part of a report that does not depend on the paths."""

import copy
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from volsim.analysis.plausibility.expectations import Expectations
from volsim.analysis.risk.losses import confidence_levels, horizon_reasons, supported_horizons
from volsim.analysis.risk.origin import PathOrigin
from volsim.analysis.risk.portfolio_plan import PortfolioPlan
from volsim.analysis.risk.scan import Scanner
from volsim.analysis.risk.worst_losses import TailPlan
from volsim.config.criteria import Bound
from volsim.config.sections import Risk
from volsim.simulation.scenarios import ScenarioHeader


class ReportPlan:
    """What is worked out about a report once, and then shared by every piece of the paths."""

    def __init__(
        self,
        header: ScenarioHeader,
        risk: Risk,
        portfolio: PortfolioPlan | None = None,
        bounds: Sequence[Bound] = (),
    ) -> None:
        """`bounds` are those of the criteria, which the paths must be able to decide."""
        settings, factors = header.simulation, header.fit.factors
        self.header, self.risk, self.portfolio, self.bounds = header, risk, portfolio, bounds
        self.origins = {name: PathOrigin.of(factor, settings) for name, factor in factors.items()}
        self.reasons, self.horizons = (
            horizon_reasons(header, risk),
            supported_horizons(header, risk),
        )
        self.expected = Expectations.of(header, self.horizons)
        self.tails = TailPlan(settings.paths, confidence_levels(risk), header.largest_weight)
        self.every_step = len(settings.written_steps) == settings.horizon
        self.scanner = Scanner(
            np.array([factor.last for factor in factors.values()], float)
            if settings.output == "levels"
            else None,
            np.array([factor.kind == "price" for factor in factors.values()]),
            np.searchsorted(settings.written_steps, self.horizons),
            skipped=int(bool(header.displaced)),
        )

    def for_weights_up_to(self, largest: float) -> "ReportPlan":
        """Return the plan for the same paths under other weights."""
        plan = copy.copy(self)
        plan.tails = replace(self.tails, largest_weight=largest)
        return plan
