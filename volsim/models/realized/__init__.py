"""Models that learn the variance from realized measures, and simulate those too."""
