"""A marginal model for each factor, tied together by a dependence model."""
