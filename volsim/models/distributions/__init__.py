"""Innovation distributions, all with mean zero and variance one."""

from typing import TYPE_CHECKING, Literal

from volsim.models.distributions.distribution import Distribution
from volsim.models.distributions.empirical import Empirical
from volsim.models.distributions.evt import Evt
from volsim.models.distributions.ged import Ged
from volsim.models.distributions.nig import Nig
from volsim.models.distributions.normal import Normal
from volsim.models.distributions.skew_t import SkewT
from volsim.models.distributions.student import Student

DISTRIBUTIONS: dict[str, type[Distribution]] = {
    "normal": Normal,
    "t": Student,
    "skew_t": SkewT,
    "ged": Ged,
    "nig": Nig,
    "empirical": Empirical,
    "evt": Evt,
}

if TYPE_CHECKING:
    DistributionName = str
else:
    DistributionName = Literal[*DISTRIBUTIONS]
