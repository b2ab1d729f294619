"""The registry's table of names, which stands apart from the classes that it lists."""

from volsim.models import registry
from volsim.models.base.dependence import DependenceModel
from volsim.models.base.marginal import MarginalModel
from volsim.models.base.multivariate import JointModel


def test_every_row_leads_to_a_model_of_that_name():
    roles = MarginalModel, JointModel, DependenceModel
    listed = [pair for role in roles for pair in registry.models(role).items()]
    assert len(listed) == len(registry._MODELS)
    assert [name for name, _ in listed] == [model().name for _, model in listed]


def test_a_name_in_two_roles_is_the_joint_model_unless_a_marginal_is_asked_for():
    assert issubclass(registry.find("historical", MarginalModel, JointModel), JointModel)
    assert issubclass(registry.find("historical", MarginalModel), MarginalModel)
    assert registry.find("historical", DependenceModel) is None
