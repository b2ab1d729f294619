"""The `curves` section, and its check against the factors."""

from collections.abc import Mapping, Sequence

from pydantic import Field

from volsim.config.model_choice import MarginalChoice
from volsim.core.errors import no_such_factor
from volsim.core.records import problem
from volsim.data.history import Factor
from volsim.data.vocabulary import folded
from volsim.models.curves.specification import CurveSpecification


class CurveSection(CurveSpecification):
    """Tenors that move as one curve."""

    model: MarginalChoice = Field(
        default={"name": "component", "mean": "zero", "innovations": "t", "uncertainty": False},
        validate_default=True,
        description="The marginal model of the shocks to each principal component. Its mean should "
        "be zero.",
    )


def check_tenors(curves: Mapping[str, CurveSection], factors: Sequence[Factor]) -> None:
    """Raise a validation problem unless each tenor is a level in the data, and in only one curve."""
    kinds, seen = {factor.name: factor.kind for factor in factors}, set[str]()
    for name, curve in curves.items():
        for column in curve.tenors:
            if column not in kinds:
                reason = no_such_factor(column, kinds)
            elif kinds[column] != "level":
                reason = f"{column} is read as a price; remove data.kind, or set it to levels"
            elif column in seen:
                reason = f"{column} is in another curve too; keep it in one"
            else:
                seen.add(column)
                continue
            raise problem(reason, "curves", name, "tenors")
        if curve.model.level_dependent or curve.model.measures or "level" not in curve.model.kinds:
            message = (
                f"{curve.model.label} cannot describe shocks; use component, a GARCH model or abm"
            )
            raise problem(message, "curves", name, "model")


def check_free_names(curves: Mapping[str, CurveSection], factors: Sequence[Factor]) -> None:
    """Raise a validation problem if a curve would write a column whose name is taken."""
    taken = {folded(factor.name) for factor in factors}
    for name, curve in curves.items():
        for column in curve.derived(name):
            if folded(column) in taken:
                raise problem(
                    f"there is a column {column} already; drop it", "curves", name, "write"
                )
            taken.add(folded(column))
