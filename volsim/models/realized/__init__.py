"""Models that forecast the variance from realized measures, and simulate those measures too."""
