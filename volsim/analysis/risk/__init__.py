"""The report on a scenario set: VaR, ES, and how closely the paths resemble history."""
