"""Slow checks against published results and peers. Run `make validate`."""
