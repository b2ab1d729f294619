"""Replaying history to test a model's forecasts."""
