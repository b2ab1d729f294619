"""Benchmarks of speed and memory against peers, measured in the same run. Run `make bench`."""
