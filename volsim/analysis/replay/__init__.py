"""Applying the actual moves of history to today's positions."""
