"""The GARCH family: volatility is a function of past changes."""
