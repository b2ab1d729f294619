"""Slow checks against published results and peers: `make validate`."""
