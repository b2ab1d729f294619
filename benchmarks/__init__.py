"""Speed and memory against peers, measured in the same run: `make bench`."""
