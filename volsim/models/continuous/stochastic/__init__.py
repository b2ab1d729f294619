"""Stochastic volatility: a variance that nobody observes, with shocks of its own."""
