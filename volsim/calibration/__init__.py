"""Fitting a book to its history, and the fit file."""
