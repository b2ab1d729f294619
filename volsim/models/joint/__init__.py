"""Multivariate GARCH: the whole covariance matrix is a function of past changes."""
