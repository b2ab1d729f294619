"""Continuous-time margins, whose parameters are per year."""
