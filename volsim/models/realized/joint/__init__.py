"""Models of several factors that forecast their covariance from realized covariances."""
