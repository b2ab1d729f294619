"""Backtests, which forecast each day of a history from the days before it and test the forecasts."""
