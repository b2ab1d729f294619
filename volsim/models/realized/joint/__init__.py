"""Models of several factors that learn their covariance from realized covariances."""
