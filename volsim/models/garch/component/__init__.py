"""The two-component volatility model, which is estimated under a prior."""
