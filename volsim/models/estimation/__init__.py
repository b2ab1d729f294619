"""Maximum-likelihood estimation, and the sampling distribution of the estimates."""
