"""Attributing the change in VaR and ES between two runs to its causes."""
