"""Analyses of histories and of simulated paths: risk reports, backtests, comparisons and forecasts."""
