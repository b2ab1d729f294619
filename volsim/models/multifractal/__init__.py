"""Models whose volatility is a product of factors that move on many time scales."""
