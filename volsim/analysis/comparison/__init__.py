"""Ranking models by how well they fit and forecast."""
