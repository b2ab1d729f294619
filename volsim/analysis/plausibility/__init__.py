"""Checks of simulated paths against what their history makes plausible."""
