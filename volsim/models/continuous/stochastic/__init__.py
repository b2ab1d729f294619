"""Stochastic volatility models, whose variance is latent and has shocks of its own."""
