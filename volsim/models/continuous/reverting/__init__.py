"""Marginal models whose level reverts to a mean, for rates, spreads and the like."""
