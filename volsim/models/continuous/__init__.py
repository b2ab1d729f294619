"""Continuous-time marginal models, whose parameters are per year."""
