"""Fitting a config's models to a history, and the fit file."""
