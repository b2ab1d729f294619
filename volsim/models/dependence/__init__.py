"""Dependence models: a copula, and a rule for its correlation matrix."""
