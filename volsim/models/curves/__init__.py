"""Yield curves: a map from yields to the shocks of their components, which ordinary models describe."""
