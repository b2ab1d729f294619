"""Innovation laws, all with mean zero and variance one."""

from typing import TYPE_CHECKING, Literal

from volsim.models.laws.empirical import Empirical
from volsim.models.laws.evt import Evt
from volsim.models.laws.ged import Ged
from volsim.models.laws.law import Law
from volsim.models.laws.nig import Nig
from volsim.models.laws.normal import Normal
from volsim.models.laws.skew_t import SkewT
from volsim.models.laws.student import Student

LAWS: dict[str, type[Law]] = {
    "normal": Normal,
    "t": Student,
    "skew_t": SkewT,
    "ged": Ged,
    "nig": Nig,
    "empirical": Empirical,
    "evt": Evt,
}

if TYPE_CHECKING:
    LawName = str
else:
    LawName = Literal[*LAWS]
